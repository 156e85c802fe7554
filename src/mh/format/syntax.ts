// The syntax of mh-format(5). Whatever is wrong with a format is found here, before any mail is touched.
import { type FormatFunction, FUNCTIONS } from './functions.ts';
import type { Field } from './output.ts';

export type Expression = { kind: 'component'; name: string } | Call;

interface Call {
  kind: 'call';
  definition: FormatFunction;
  /** The argument of a function that takes a literal, or a component's name. */
  text: string;
  /** The argument of a function that takes an expression. It runs first, and sets the registers. */
  inner?: Expression | Conditional;
}

export interface Conditional {
  kind: 'conditional';
  /** The branch after `%|` has no test. */
  branches: { test: Expression | undefined; body: Node[] }[];
}

export type Node =
  { kind: 'literal'; text: string } | { kind: 'escape'; expression: Expression; field: Field } | Conditional;

const BACKSLASHED: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', '\n': '' };
const MAX_FIELD_WIDTH = 10_000;

/** Throws an error that says where the fault is. */
export function parseFormat(source: string): Node[] {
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
    const call = callOf(name);
    if (!take(/^\s*\)/)) fail(`) to close (${name}`);
    return call;
  }

  /** Reads the function's argument, and checks that it is of the right kind. */
  function callOf(name: string): Call {
    const definition = FUNCTIONS.get(name);
    if (!definition) throw new Error(`the format function (${name}) is not supported`);
    const { takes, choices } = definition;
    if (takes === 'literal') {
      const literal = take(/^[^)]*/)?.[0] ?? '';
      if (!choices || choices.includes(literal.toLowerCase())) return { kind: 'call', definition, text: literal };
      throw new Error(`bad format: (${name}) takes one of ${choices.join(', ')}`);
    }
    let inner: Call['inner'];
    if (take(/^%</)) inner = conditional();
    else if (text[at] === '{' || text[at] === '(') inner = expression();
    if (takes === 'component') {
      if (inner?.kind === 'component') return { kind: 'call', definition, text: inner.name };
      throw new Error(`bad format: (${name}) needs a {component}`);
    }
    if (takes === 'nothing' && inner) throw new Error(`bad format: (${name}) takes no argument`);
    return { kind: 'call', definition, text: '', inner };
  }

  const nodes = sequence();
  if (at < text.length) fail('%< to come before what is');
  return nodes;
}
