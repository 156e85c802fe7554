export interface Word {
  text: string;
  /** Some part was quoted or escaped, so the word is no operator. */
  quoted: boolean;
}

export function splitOnSpace(text: string): string[] {
  return text.split(/[ \t]+/).filter((word) => word !== '');
}

/**
 * Splits a command line at spaces and tabs, with a shell's quoting and none of its expansions.
 * Throws a SyntaxError for an open quote.
 */
export function splitQuoted(text: string): Word[] {
  const words: Word[] = [];
  let word: Word | undefined;
  let quote: string | undefined;
  for (let i = 0; i < text.length; i++) {
    const char = text[i];
    if (quote === undefined && (char === ' ' || char === '\t')) {
      word = undefined;
      continue;
    }
    if (word === undefined) {
      word = { text: '', quoted: false };
      words.push(word);
    }
    const next = text[i + 1];
    const escapes = quote === undefined ? next !== undefined : quote === '"' && (next === '"' || next === '\\');
    if (char === '\\' && escapes) {
      word.text += text[++i];
      word.quoted = true;
    } else if (char === quote) {
      quote = undefined;
    } else if (quote === undefined && (char === '"' || char === "'")) {
      quote = char;
      word.quoted = true;
    } else {
      word.text += char;
    }
  }
  if (quote !== undefined) throw new SyntaxError(`a ${quote} quote is not closed`);
  return words;
}
