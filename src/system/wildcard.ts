// Shell-style patterns: `*`, `?`, `[a-z]`, `[!a]`, and `\` before a character that is meant as itself.
type Atom = 'any run' | ((char: string) => boolean);

/** Gives a test of whether a whole text matches. It takes time linear in the text, whatever the pattern. */
export function compileWildcard(pattern: string): (text: string) => boolean {
  const atoms = Array.from(
    pattern.matchAll(/\\(.)|\[([!^]?)(.[^\]]*)\]|./gsu),
    ([token, escaped, not, members]): Atom => {
      if (members !== undefined) return inSet(members, not !== '');
      if (token === '*') return 'any run';
      return token === '?' ? () => true : (char) => char === (escaped ?? token);
    },
  );
  return (text) => {
    const chars = [...text];
    // Only the latest `*` ever needs to take more.
    let [atom, char, lastStar, resumeAt] = [0, 0, -1, 0];
    while (char < chars.length) {
      const current = atoms[atom];
      if (current === 'any run') [lastStar, resumeAt] = [atom++, char];
      else if (current?.(chars[char])) [atom, char] = [atom + 1, char + 1];
      else if (lastStar === -1) return false;
      else [atom, char] = [lastStar + 1, ++resumeAt];
    }
    return atoms.slice(atom).every((rest) => rest === 'any run');
  };
}

function inSet(members: string, negated: boolean): Atom {
  const ranges = Array.from(members.matchAll(/(.)(?:-(.))?/gsu), ([, first, last]) => [first, last ?? first]);
  return (char) => ranges.some(([first, last]) => char >= first && char <= last) !== negated;
}
