// RFC 2047 words in the character sets that Node has built in. Loading libmime makes the benchmark's pick
// a seventh slower, so pick turns to it only for what is declined here.

const WORD = /=\?([\w-]+)\?([bq])\?([!->@-~]*)\?=(?:[ \t]+(?==\?[\w-]+\?[bq]\?[!->@-~]*\?=))?/gi;
// Those on which Node and libmime agree. Some releases of Node take windows-1252 for Latin-1.
const CHARSETS =
  /^(utf-8|us-ascii|iso-8859-(?:[1-9]|1[35])|windows-125[0-8]|koi8-r|big5|gb2312|gbk|euc-kr|euc-jp|iso-2022-jp|shift_jis)$/;
const decoders = new Map<string, InstanceType<typeof TextDecoder>>();

/** Decodes a line of 7-bit text whose words are all well formed and whole. Undefined for any other. */
export function decodeCommonWords(line: string): string | undefined {
  if (/[\x80-\xff]/.test(line) || line.replace(WORD, '').includes('=?')) return undefined;
  try {
    return line.replace(WORD, (_word, charset, encoding, text) => decodeWord(charset.toLowerCase(), encoding, text));
  } catch {
    return undefined;
  }
}

function decodeWord(charset: string, encoding: string, text: string): string {
  const isBase64 = encoding.toLowerCase() === 'b';
  const isWellFormed = isBase64 ? /^[\w+/]*=*$/.test(text) && text.length % 4 === 0 : !/=(?![\da-f]{2})/i.test(text);
  if (!isWellFormed || !CHARSETS.test(charset)) throw new RangeError('declined');
  const bytes = isBase64 ? Buffer.from(text, 'base64') : Buffer.from(unquote(text), 'latin1');
  const decoder = decoders.get(charset) ?? new TextDecoder(charset, { fatal: true });
  decoders.set(charset, decoder);
  const decoded = decoder.decode(bytes);
  if (/[\x80-\x9f]/.test(decoded)) throw new RangeError('declined');
  return decoded;
}

const unquote = (text: string): string =>
  text.replaceAll('_', ' ').replace(/=(..)/g, (_escape, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
