// Reads the values in IMAP replies, as strictly as RFC 3501 §9 writes them. Text is Latin-1.
import assert from 'node:assert/strict';

const QUOTED = /"((?:[^"\\\0\r\n\x80-\xff]|\\["\\])*)"/y;
const LITERAL = /\{(\d+)\}\r\n/y;
const ATOM = /[^\0- ()"{[\x7f-\xff]+(?:\[[^\]]*\](?:<\d+>)?)?/y;

/** The value at `start` and where it ends. NIL is null, a list is an array, and an atom is `{ atom }`. */
export function readValue(text, start) {
  const match = (pattern) => {
    pattern.lastIndex = start;
    return pattern.exec(text);
  };
  if (text[start] === '(') return readList(text, start);
  const quoted = match(QUOTED);
  if (quoted) return { value: quoted[1].replace(/\\(.)/g, '$1'), end: QUOTED.lastIndex };
  const literal = match(LITERAL);
  if (literal) {
    const end = LITERAL.lastIndex + Number(literal[1]);
    const value = text.slice(LITERAL.lastIndex, end);
    assert.ok(end <= text.length && !value.includes('\0'), 'a literal is cut short or holds NUL');
    return { value, end };
  }
  const [atom] = match(ATOM) ?? assert.fail(`no value at ${JSON.stringify(text.slice(start, start + 40))}`);
  const value = /^\d+$/.test(atom) ? Number(atom) : { atom };
  return { value: atom === 'NIL' ? null : value, end: start + atom.length };
}

function readList(text, start) {
  const list = [];
  let at = start + 1;
  while (text[at] !== ')') {
    // Addresses and parts follow each other without a space.
    const needsSpace = list.length > 0 && !(text[at] === '(' && text[at - 1] === ')');
    if (needsSpace) assert.equal(text[at++], ' ');
    const { value, end } = readValue(text, at);
    list.push(value);
    at = end;
  }
  return { value: list, end: at + 1 };
}

/** Text that is exactly one value. */
export function parseValue(text) {
  const { value, end } = readValue(text, 0);
  assert.equal(end, text.length, 'text follows the value');
  return value;
}

const isString = (value) => typeof value === 'string';
const isNString = (value) => value === null || isString(value);
const isListOf = (value, check) => value === null || (Array.isArray(value) && value.length > 0 && value.every(check));
const isParameters = (value) => isListOf(value, isString) && (value?.length ?? 0) % 2 === 0;

export function assertEnvelope(envelope) {
  assert.equal(envelope.length, 10);
  for (const index of [0, 1, 8, 9]) assert.ok(isNString(envelope[index]));
  for (const addresses of envelope.slice(2, 8)) {
    assert.ok(isListOf(addresses, (address) => address.length === 4 && address.every(isNString)));
    const groupMarks = (addresses ?? []).filter(([, , , host]) => host === null);
    assert.match(groupMarks.map(([, , name]) => (name === null ? ';' : ':')).join(''), /^(:;)*$/);
  }
}

function assertExtensions([disposition, languages, location, ...rest]) {
  assert.ok(disposition === null || (isString(disposition[0]) && isParameters(disposition[1])));
  assert.ok(isListOf(languages, isString) && isNString(location) && rest.length === 0);
}

const childrenOf = (multipart) => multipart.slice(0, multipart.findIndex(isString));
const isMessage = ([type, subtype]) => `${type}/${subtype}`.toLowerCase() === 'message/rfc822';

/** Checks a BODYSTRUCTURE that has every extension field. */
export function assertStructure(part) {
  if (Array.isArray(part[0])) {
    const children = childrenOf(part);
    children.forEach(assertStructure);
    assert.ok(isParameters(part[children.length + 1]));
    assertExtensions(part.slice(children.length + 2));
    return;
  }
  const [type, subtype, parameters, id, description, encoding, size, ...rest] = part;
  assert.ok([type, subtype, encoding].every(isString) && [id, description].every(isNString));
  assert.ok(isParameters(parameters) && Number.isInteger(size) && type !== 'multipart');
  if (isMessage(part)) {
    assertEnvelope(rest.shift());
    assertStructure(rest.shift());
  }
  if (isMessage(part) || type === 'text') assert.ok(Number.isInteger(rest.shift()));
  assert.ok(isNString(rest.shift()));
  assertExtensions(rest);
}

/** Every numbered part of a message with this BODYSTRUCTURE: `{ path, size, lines, isMessage }`. */
export function listParts(structure, prefix = []) {
  const parts = Array.isArray(structure[0]) ? childrenOf(structure) : [structure];
  return parts.flatMap((part, index) => {
    const path = [...prefix, index + 1];
    if (Array.isArray(part[0])) return [{ path }, ...listParts(part, path)];
    if (!isMessage(part)) return [{ path, size: part[6], lines: part[0] === 'text' ? part[7] : undefined }];
    return [{ path, size: part[6], lines: part[9], isMessage: true }, ...listParts(part[8], path)];
  });
}
