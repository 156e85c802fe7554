// What must hold for any bytes whatever. The property tests and the fuzzer both check it.
import assert from 'node:assert/strict';
import { MessageContent, storedMessage } from '../../../src/imap/content/index.ts';
import { MimeScanner } from '../../../src/message/mime-scanner.ts';
import { assertEnvelope, assertStructure, listParts, parseValue } from './reply-values.js';

const content = new MessageContent({ cacheBytes: 0 });

function scan(chunks, detail) {
  const scanner = new MimeScanner(detail);
  for (const chunk of chunks) scanner.push(chunk.toString('latin1'));
  return scanner.end();
}

const withoutLines = (part) => ({ ...part, lines: 0, children: part.children.map(withoutLines) });

function assertNested(part, text) {
  assert.ok(part.start <= part.bodyStart && part.bodyStart <= part.end && part.end <= text.length);
  assert.equal(part.header.text, text.slice(part.start, part.bodyStart));
  assert.equal(part.lines, text.slice(part.bodyStart, part.end).split('\n').length - 1);
  let free = part.bodyStart;
  for (const child of part.children) {
    assert.ok(child.start >= free && child.end <= part.end);
    free = child.end;
    assertNested(child, text);
  }
}

/** Parts lie inside each other and in order, wherever the chunks are cut. `cut()` gives the bytes in chunks. */
export function assertScansSoundly(bytes, cut) {
  const whole = scan([bytes]);
  assert.equal(whole.end, bytes.length);
  assertNested(whole, bytes.toString('latin1'));
  assert.deepEqual(scan(cut()), whole);
  assert.deepEqual(withoutLines(scan(cut(), 'offsets')), withoutLines(whole));
  assert.deepEqual(scan(cut(), 'header').header, whole.header);
}

/** The replies are well formed, and the sections have the sizes that they are said to have. For up to 32 KB. */
export function assertAnswersSoundly(bytes) {
  const message = storedMessage(bytes);
  const read = (part, text, fields) => content.sectionReader({ part, text, fields })(message);
  assertEnvelope(parseValue(content.envelope(message)));
  parseValue(content.body(message));
  const structure = parseValue(content.bodyStructure(message));
  assertStructure(structure);

  const sent = bytes.toString('latin1').replace(/\r?\n/g, '\r\n').replaceAll('\0', '\x80');
  assert.equal(read([]), sent);
  assert.equal(read([], 'HEADER') + read([], 'TEXT'), sent);
  assert.ok(!read([], 'HEADER.FIELDS.NOT', ['to']).includes('\0'));
  for (const { path, size, lines, isMessage } of listParts(structure)) {
    const body = read(path);
    assert.ok(sent.includes(read(path, 'MIME') + body));
    if (size !== undefined) assert.equal(body.length, size);
    if (lines !== undefined) assert.equal(body.split('\n').length - 1, lines);
    if (isMessage) assert.equal(read(path, 'HEADER') + read(path, 'TEXT'), body);
  }
}
