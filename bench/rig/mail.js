// The mail that every server gets.
import fs from 'node:fs';
import { loadCorpus } from '../../test/support/corpus.js';
import { options } from './options.js';

export const corpus = loadCorpus().map((bytes) =>
  bytes.at(-1) === 10 ? bytes : Buffer.concat([bytes, Buffer.of(10)]),
);

let serial = 0;
/** A message of the corpus with a field that no other has. */
export const distinct = (bytes = corpus[serial % corpus.length]) =>
  Buffer.concat([Buffer.from(`X-Copy: ${++serial}\n`), bytes]);

let tenfoldCorpus;
export function tenfold() {
  tenfoldCorpus ??= Array.from({ length: 10 }, () => corpus.map((bytes) => distinct(bytes))).flat();
  return tenfoldCorpus;
}

/** The mail of a row that has both sizes. */
export const sizes = () => (options.small ? [corpus] : [corpus, tenfold()]);

/** A message with an attachment of about this size, in lines of base64. */
export function large(megabytes) {
  const line = `${'QUJDREVGR0hJSktMTU5PUFFSU1RVVldYWVphYmNkZWZnaGlqa2xtbm9wcXJzdHV2d3h5ejAxMjM0'}\n`;
  const header =
    'From: reader@example.org\nTo: friend@example.org\nSubject: large\nContent-Transfer-Encoding: base64\n\n';
  return Buffer.concat([
    Buffer.from(header),
    Buffer.alloc(Math.floor((megabytes * 1e6) / (line.length + 1)) * line.length, line),
  ]);
}

export const withCrlf = (bytes) => bytes.toString('latin1').replace(/\r?\n/g, '\r\n');

/** A function of one object that works out each result only once. */
export function once(compute) {
  const results = new WeakMap();
  return (key) => {
    if (!results.has(key)) results.set(key, compute(key));
    return results.get(key);
  };
}

/** As POP3 and SMTP send it, with the final dot. */
export const onTheWire = once((bytes) => Buffer.from(`${withCrlf(bytes).replace(/(^|\n)\./g, '$1..')}.\r\n`, 'latin1'));
/** As IMAP sends it. */
export const asLiteral = once((bytes) => Buffer.from(withCrlf(bytes).replaceAll('\0', '\x80'), 'latin1'));
export const wireSize = once((bytes) => withCrlf(bytes).length);

export const quoteFrom = (bytes) => Buffer.from(bytes.toString('latin1').replaceAll('\nFrom ', '\n>From '), 'latin1');

const DELIMITER = Buffer.from('From sender@example.org Thu Jan  1 00:00:00 2026\n');
export const asMaildrop = (quoted) => Buffer.concat(quoted.flatMap((bytes) => [DELIMITER, bytes, Buffer.of(10)]));

export function writeOwned(file, content, uid) {
  fs.writeFileSync(file, content, { mode: 0o600 });
  fs.chownSync(file, uid, uid);
}

export function makeOwned(directory, uid) {
  fs.mkdirSync(directory, { recursive: true });
  fs.chownSync(directory, uid, uid);
}
