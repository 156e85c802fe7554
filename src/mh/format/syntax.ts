// The syntax of mh-format(5).

export type Expression =
  | { kind: 'component'; name: string }
  | { kind: 'call'; name: string; argument: Expression | Conditional | Literal | undefined };

export interface Literal {
  kind: 'literal';
  text: string;
}

export interface Conditional {
  kind: 'conditional';
  /** The branch after `%|` has no test. */
  branches: { test: Expression | undefined; body: Node[] }[];
}

/** A width of 0 is none. A negative one puts the padding on the other side. */
export interface Field {
  width: number;
  fill: ' ' | '0';
}

export type Node = Literal | Conditional | { kind: 'escape'; expression: Expression; field: Field };

const BACKSLASHED: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', '\n': '' };
const MAX_FIELD_WIDTH = 10_000;

/** Throws an error that says where the fault is. `takesLiteral` tells the functions whose argument is plain text. */
export function parseFormat(source: string, takesLiteral: (name: string) => boolean): Node[] {
  const text = source.replace(/\\([\s\S])/g, (_all, char: string) => BACKSLASHED[char] ?? char);
  let at = 0;

  const fail = (expected: string): never => {
    const where = at < text.length ? `at "${text.slice(at, at + 20)}"` : 'at the end';
    throw new Error(`bad format: expected ${expected} ${where}`);
  };
  const take = (pattern: RegExp): RegExpExecArray | undefined => {
    const match = pattern.exec(text.slice(at)) ?? undefined;
    at += match?.[0].length ?? 0;
    return match;
  };

  function sequence(): Node[] {
    const nodes: Node[] = [];
    while (at < text.length && !/^%[?|>]/.test(text.slice(at, at + 2))) {
      const plain = take(/^[^%]+|^%(%)/);
      if (plain) nodes.push({ kind: 'literal', text: plain[1] ?? plain[0] });
      else if (take(/^%</)) nodes.push(conditional());
      else if (!take(/^%;.*\n?/)) nodes.push(printed());
    }
    return nodes;
  }

  function printed(): Node {
    const [, sign, digits] = take(/^%(-?)(\d*)/) ?? [];
    if (Number(digits) > MAX_FIELD_WIDTH) fail(`a width of at most ${MAX_FIELD_WIDTH}`);
    const field: Field = { width: Number(digits) * (sign ? -1 : 1), fill: digits.startsWith('0') ? '0' : ' ' };
    return { kind: 'escape', expression: expression(), field };
  }

  function conditional(): Conditional {
    const branches: Conditional['branches'] = [];
    do branches.push({ test: expression(), body: sequence() });
    while (take(/^%\?/));
    if (take(/^%\|/)) branches.push({ test: undefined, body: sequence() });
    if (!take(/^%>/)) fail('%>');
    return { kind: 'conditional', branches };
  }

  function expression(): Expression {
    const component = take(/^\{([^\s{}]+)\}/);
    if (component) return { kind: 'component', name: component[1].toLowerCase() };
    const name = take(/^\((\w+)[ \t]*/)?.[1] ?? fail('{component} or (function)');
    let argument: Expression | Conditional | Literal | undefined;
    if (takesLiteral(name)) argument = { kind: 'literal', text: take(/^[^)]*/)?.[0] ?? '' };
    else if (take(/^%</)) argument = conditional();
    else if (text[at] === '{' || text[at] === '(') argument = expression();
    if (!take(/^\s*\)/)) fail(`) to close (${name}`);
    return { kind: 'call', name, argument };
  }

  const nodes = sequence();
  if (at < text.length) fail('%< to come before what is');
  return nodes;
}
