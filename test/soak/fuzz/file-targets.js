// The parsers of files.
import assert from 'node:assert/strict';
import { crc32 } from 'node:zlib';
import { applyLayer, defaultConfig } from '../../../src/config/config.ts';
import { parseEntries } from '../../../src/config/profile-format.ts';
import { SETTINGS } from '../../../src/config/settings.ts';
import { decodeLines } from '../../../src/config/text-file.ts';
import { END } from '../../../src/incoming/maildrop/delivery.ts';
import { UnknownFormat } from '../../../src/incoming/maildrop/mailbox-format.ts';
import { Splitter } from '../../../src/incoming/maildrop/splitter.ts';
import { parsePickLine } from '../../../src/incoming/pick-file.ts';
import { HeaderCollector, parseHeader } from '../../../src/message/header.ts';
import { formatDataFile, parseDataFile } from '../../../src/mh/data-file.ts';
import { NumberSet } from '../../../src/mh/number-set.ts';
import { parseRules } from '../../../src/rules/parse.ts';
import { writeMhHeader } from '../../../src/send/mh-header.ts';
import { decodeBatches, encodeBatch } from '../../../src/store/record/format.ts';
import { Snapshot } from '../../../src/store/record/snapshot.ts';
import { parseIndex } from '../../../src/store/record/version-1.ts';
import { inChunks, unless } from './inputs.js';

const entriesOf = (input) => parseEntries(decodeLines(input), 'file').entries;
const defaults = defaultConfig();

export const profile = {
  seeds: [
    'Path: Mail\n#: note\nmy-folders: inbox\n +lists\nMsg-Protect: 600\ninc-timeout: 0.5\nincproc: "my inc" -silent\n',
    'relay: smtp://me:pw@example.org:587\nlisten: ::1 127.0.0.1\nmax-message-size: 10m\nproxy-from: 127.0.0.0/8\n',
    '\xff\xfea\0:\0b\0',
  ],
  words: [
    ...Object.values(SETTINGS).map(({ name }) => `\n${name}: `),
    'relay-',
    '__proto__',
    '%',
    'yes',
    '\xef\xbb\xbf',
  ],
  run(input) {
    const entries = entriesOf(input);
    for (const { name, value } of entries) assert.match(`${name}:${value}`, /^[^\0\r\n:]+:[^\0\r\n]*$/);
    for (const layer of ['server', 'user']) {
      const { settings } = applyLayer(defaults, entries, layer, []);
      // The settings reach the other processes as JSON, which has no NaN or Infinity.
      assert.doesNotMatch(
        JSON.stringify(settings, (_, value) => (typeof value === 'string' ? '' : value)),
        /null/,
      );
    }
  },
};

export const sequences = {
  seeds: ['cur: 3\nunseen: 1-3 7\n 9-12\npopped: 5 4 4-2\nno entry\n :8\n'],
  words: [':', '-', '\n ', '999999999999999'],
  run(input) {
    const entries = parseDataFile(input.toString('latin1'));
    assert.deepEqual(parseDataFile(formatDataFile(entries)), entries);
    const [first, second] = entries.flatMap(({ value }) => NumberSet.parse(value) ?? []);
    if (!second) return;
    assert.equal(`${NumberSet.parse(`${first}`)}`, `${first}`);
    assert.equal(`${first.minus(second).union(first.intersect(second))}`, `${first}`);
  },
};

export const pickFile = {
  seeds: [`lists: pick -from "a \\"b\\"" -or -to 'c d' e\\ f &\n+work: /bin/echo\n 1 2\n`],
  words: ['"', "'", '\\', '&', '+', ':'],
  run(input) {
    for (const entry of entriesOf(input)) {
      const rule = unless(SyntaxError, () => parsePickLine(entry));
      if (!rule) continue;
      const quoted = rule.words.map((word) => `"${word.replace(/["\\]/g, '\\$&')}"`).join(' ');
      assert.deepEqual(parsePickLine({ ...entry, value: quoted + (rule.background ? '&' : '') }), rule);
    }
  },
};

export const rules = {
  seeds: [
    'Target work TargetPattern "*@example.org" NewsGroups "comp.*,news" Source inc\nTarget other Default # rest\n',
    `Folder +bills Query "Message822:From=*@[a-c]* && !(Enamel:folder=None ||\n Message822:Score>=5) || a!='b c'"\n`,
    'Redirect work ReplyTo a@example.org\nb@example.org\n\nExpire inbox Folder lists Status Old Age 30d\n',
    'SetAttribute keep Value yes Query "a=*"\nIndex Message822:To\nLogfile log\n',
  ],
  words: [...'Value Query Default Folder Enamel: Message822: && || .. ../'.split(' '), ...'"\'\\()[]=<>!*#,+/'],
  run(input) {
    const lines = decodeLines(input);
    const { rules: parsed, errors } = parseRules(lines);
    for (const { line } of [...parsed, ...errors.map(({ at }) => at)]) assert.ok(line >= 1 && line <= lines.length);
    // No rule files mail outside the MH directory.
    for (const { folder, target } of parsed) {
      for (const name of [folder ?? '', target ?? ''])
        assert.doesNotMatch(name.replace(/^\+/, ''), /^\/|(^|\/)\.\.(\/|$)/);
    }
  },
};

function split(chunks) {
  const splitter = new Splitter('maildrop');
  const messages = [''];
  const take = (pieces) => {
    for (const piece of pieces) messages.push(piece === END ? '' : messages.pop() + piece.toString('latin1'));
  };
  for (const chunk of chunks) take(splitter.push(chunk));
  take(splitter.end());
  assert.equal(messages.pop(), '');
  return messages;
}

export const maildrop = {
  seeds: [
    'From a\nA: b\n\n>From c\nFrom d\n\nFrom e\r\nf\r\n\r\n',
    '\x01\x01\x01\x01\na\n\x01\x01\x01\x01\n\x01\x01\x01\x01\nb',
  ],
  words: ['From ', '\n\nFrom ', '\x01\x01\x01\x01', '\x01\x01\x01\x01\r\n'],
  run(input) {
    const [whole, cut] = [[input], inChunks(input)].map((chunks) => unless(UnknownFormat, () => split(chunks)));
    assert.deepEqual(cut, whole);
    if (!whole) return;
    // All that lies between the messages is delimiters: no text is lost.
    const text = input.toString('latin1').replace(/^\xef\xbb\xbf/, '');
    const isDelimiter = new RegExp(`^From |^${'\x01'.repeat(4)}\r?$|^\r?$`);
    const textOf = (bytes) => bytes.split('\n').filter((line) => !isDelimiter.test(line));
    assert.deepEqual(whole.flatMap(textOf), textOf(text));
  },
};

const ENVELOPE = { from: 'me@example.org', to: ['ann@example.org', 'bob@example.org'] };

export const header = {
  seeds: [
    'From: "Me, I" <me@example.org>\nTo: team: ann@example.org,\n\t(c) eve@example.org;\nBcc: bob@example.org\n\nHi',
    'Message-ID : <1@example.org>\r\nCc: =?UTF-8?Q?=C3=B6?= \xf6 <bob@example.org>\nSender: a\n--------\nHi',
  ],
  words: [
    ...'To Cc Dcc Fcc Attach Resent-To From References'.split(' ').map((name) => `\n${name}: `),
    ...'<>@,;:"\\()',
  ],
  async run(input) {
    const whole = parseHeader(input);
    const collector = new HeaderCollector();
    let cut;
    for (const chunk of inChunks(input)) cut ??= collector.push(chunk);
    assert.deepEqual({ ...(cut ?? collector.end()), bytes: input }, whole);
    assert.equal(whole.fields.map(({ start, end }) => input.toString('latin1', start, end)).join('').length, whole.end);

    // What MH is given names the envelope's recipients, nobody else, and holds no order.
    const { bytes } = await writeMhHeader(whole, ENVELOPE, { dialect: 'nmh', blindField: 'Dcc' }, ENVELOPE.from);
    const written = parseHeader(bytes);
    assert.deepEqual([written.malformed, written.bodyStart], [undefined, bytes.length]);
    const values = (names) =>
      written.fields
        .filter(({ name }) => names.test(name))
        .map(({ valueStart, end }) => bytes.toString('latin1', valueStart, end));
    assert.deepEqual(values(/^(fcc|attach|bcc|resent-.*)$/i), []);
    const named = values(/^(to|cc|dcc)$/i).flatMap((value) => value.replace(/"[^"]*"/g, '').split(','));
    const addresses = named.map((mailbox) => (/<(.*)>/.exec(mailbox)?.[1] ?? mailbox).trim().toLowerCase());
    assert.deepEqual([...new Set(addresses)].sort(), ENVELOPE.to);
  },
};

const counters = { generation: 7, nextId: 3, modseq: 2, offered: 1, announced: 0, recent: 1, departures: [] };
const rows = [1, 2].map((id) => ({ id, number: id, digest: String(id).repeat(32), origin: 'inc', keywords: 'a b' }));
const batch = encodeBatch({ counters, put: Snapshot.EMPTY.with(rows), dropped: [9] });

export const record = {
  seeds: [batch.toString('latin1')],
  run(input) {
    // The columns are used where they lie, so they must start at a multiple of 8.
    const aligned = Buffer.alloc(input.length, input);
    for (const decoded of decodeBatches(aligned))
      assert.deepEqual([decoded.counters, decoded.put.count], [counters, 2]);
  },
};

const indexBody = Buffer.concat([Buffer.alloc(56), Buffer.from(`${'a'.repeat(32)}-2\n`)]);

export const indexFile = {
  seeds: [`mhpopd-index 1 1 ${crc32(indexBody)}\n${indexBody.toString('latin1')}`],
  run(input) {
    // With the checksum mended, the damage reaches the code behind it.
    const body = input.subarray(input.indexOf('\n') + 1);
    const mended = input.toString('latin1').replace(/^(.*) \d+\n/, `$1 ${crc32(body)}\n`);
    for (const { digest } of parseIndex(Buffer.from(mended, 'latin1'))) assert.equal(typeof digest, 'string');
  },
};
