// The MIME scanner, and what IMAP builds on it.
import { MessageContent, storedMessage } from '../../../src/imap/content/index.ts';
import { MIXED, ODD_MESSAGES } from '../../imap/content/samples.js';
import { assertAnswersSoundly, assertScansSoundly } from '../../imap/content/soundness.js';
import { inChunks } from './inputs.js';

const KEYS = [
  { kind: 'text', text: 'nowhere' },
  { kind: 'header', field: 'to', text: 'nowhere' },
  { kind: 'sent', relation: 'on', day: 1 },
];
let matchers;

export const mime = {
  seeds: [
    MIXED,
    ODD_MESSAGES['a digest'],
    ODD_MESSAGES['encoded continuations'],
    ODD_MESSAGES['no closing boundary inside'],
  ],
  words: [
    ...['b', 'c', 'in', 'out'].flatMap((boundary) => [`\n--${boundary}\n`, `\n--${boundary}--\n`]),
    ...['message/rfc822', 'multipart/digest; boundary=c', 'text/a; charset='].map((type) => `\nContent-Type: ${type}`),
    ...['base64', 'quoted-printable'].map((encoding) => `\nContent-Transfer-Encoding: ${encoding}\n`),
    ...['utf-16', 'utf-7', 'iso-2022-jp', 'big5', '=?utf-8?b?', '?=', '*0*=', '\n\n', '\n--------\n'],
    ...'<>@,;:"\\()[]=',
  ],
  async run(input) {
    assertScansSoundly(input, () => inChunks(input));
    assertAnswersSoundly(input);
    matchers ??= await Promise.all(KEYS.map((key) => new MessageContent({ cacheBytes: 0 }).matcher(key)));
    for (const matches of matchers) matches(storedMessage(input));
  },
};
