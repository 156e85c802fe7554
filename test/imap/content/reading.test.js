// How much of a message is read, and when.
import { describe, expect, test } from 'vitest';
import { BLOCK_BYTES } from '../../../src/imap/content/block-reader.ts';
import { MessageContent, storedMessage } from '../../../src/imap/content/index.ts';
import { sectionText } from './mailboxes.js';
import { MIXED, multipart } from './samples.js';

/** A message that counts the bytes that are read from it. */
function counted(text) {
  const { read, ...message } = storedMessage(Buffer.from(text, 'latin1'));
  return {
    ...message,
    bytesRead: 0,
    read(target, position) {
      const count = read(target, position);
      this.bytesRead += count;
      return count;
    },
  };
}

const withCrlf = (text) => text.replace(/\r?\n/g, '\r\n');

describe('a large message', () => {
  const body = Array.from(
    { length: 30_000 },
    (_, line) => `.line ${line} ${'x'.repeat(70)}${line % 3 ? '' : '\r'}\n`,
  ).join('');
  const large = multipart('b', `--b\n\nsmall\n--b\n\n${body}\n--b--\n`);

  test.each([
    [[], large],
    [[2], body],
  ])('is read only a few times over for 64 KB pieces of part %j', async (part, text) => {
    const [content, message] = [new MessageContent(), counted(large)];
    const expected = withCrlf(text);
    for (let start = 0; start < expected.length; start += 65_536) {
      const piece = await sectionText(content.sectionReader({ part }, { start, length: 65_536 })(message));
      expect(piece === expected.slice(start, start + 65_536)).toBe(true);
      content.envelope(counted(`Subject: between ${start}\n\n`));
    }
    expect(message.bytesRead).toBeLessThan(4 * message.length);
  });

  test('is read while it is sent, and two can be sent at once', async () => {
    const read = new MessageContent().sectionReader({ part: [] });
    const texts = [large, large.toUpperCase()];
    const messages = texts.map(counted);
    const streams = await Promise.all(messages.map(read));
    const iterators = streams.map(({ chunks }) => chunks[Symbol.iterator]());
    const received = ['', ''];
    for (let turn = 0; turn < 200; turn++) {
      received[turn % 2] += iterators[turn % 2].next().value ?? '';
      if (turn === 0) expect(messages[0].bytesRead).toBe(BLOCK_BYTES);
    }
    expect(received.map((text, index) => text === withCrlf(texts[index]))).toEqual([true, true]);
  });

  test('has only its start read for its header', () => {
    const [content, message] = [new MessageContent(), counted(large)];
    content.envelope(message);
    content.sectionReader({ part: [], text: 'HEADER' })(message);
    expect(message.bytesRead).toBe(BLOCK_BYTES);
  });

  test('lets other work run while it is scanned or searched', async () => {
    const content = new MessageContent();
    for (const ask of [(each) => content.bodyStructure(each), await content.matcher({ kind: 'body', text: 'none' })]) {
      const message = counted(large);
      const { read } = message;
      let readAtTurn;
      setImmediate(() => {
        readAtTurn = message.bytesRead;
      });
      // A slow disk makes the work outlast its slice of time on any machine.
      message.read = (target, position) => {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
        return read.call(message, target, position);
      };
      await ask(message);
      expect(readAtTurn).toBeLessThan(message.length);
    }
  });

  test.each(['\r\n', '\r\r\n', '\n.', '\n--b\n\n'])('may have %j across the end of a block', async (edge) => {
    for (let before = 0; before <= edge.length; before++) {
      const text = `${multipart('b', '--b\n\n').padEnd(BLOCK_BYTES - before, 'x')}${edge}end`;
      const [content, message] = [new MessageContent(), counted(text)];
      const section = (...part) => sectionText(content.sectionReader({ part })(message));
      expect((await section()) === withCrlf(text)).toBe(true);
      expect(await section(2)).toBe(edge.includes('--b') ? 'end' : '');
    }
  });
});

describe('the cache', () => {
  async function list(content, messages) {
    const fields = content.sectionReader({ part: [], text: 'HEADER.FIELDS', fields: ['Subject', 'X-Number'] });
    const isFromAnn = await content.matcher({ kind: 'header', field: 'From', text: 'ann@' });
    return messages.map((each) => [content.envelope(each), content.bodyStructure(each), fields(each), isFromAnn(each)]);
  }
  const folder = (count) => Array.from({ length: count }, (_, number) => counted(`X-Number: ${number}\n${MIXED}`));
  const opened = (messages) => messages.filter(({ bytesRead }) => bytesRead > 0).length;

  test('answers for a folder without a read, until it is cleared', async () => {
    const content = new MessageContent();
    const [first, second] = [folder(50), folder(50)];
    const answers = await list(content, first);
    expect(first.map(({ bytesRead }) => bytesRead)).toEqual(first.map(({ length }) => length));
    expect(await list(content, second)).toEqual(answers);
    expect(opened(second)).toBe(0);
    content.clear();
    expect(await list(content, second)).toEqual(answers);
    expect(opened(second)).toBe(50);
  });

  test('lets a later search of bodies pass over an attachment', async () => {
    const attachment = `--b\nContent-Type: image/png\n\n${'x\n'.repeat(BLOCK_BYTES)}`;
    const text = multipart('b', `${attachment}--b\nContent-Transfer-Encoding: base64\n\nd29yZA==\n--b--\n`);
    const [content, first, second] = [new MessageContent(), counted(text), counted(text)];
    expect((await content.matcher({ kind: 'body', text: 'x' }))(first)).toBe(false);
    content.envelope(counted(MIXED));
    expect((await content.matcher({ kind: 'body', text: 'word' }))(second)).toBe(true);
    expect(second.bytesRead).toBe('d29yZA==\n--b--\n'.length);
    expect((await content.matcher({ kind: 'text', text: 'image/png' }))(second)).toBe(true);
  });

  test('keeps different choices of fields apart', () => {
    const [content, message] = [new MessageContent(), counted('A: 1\nB: 2\n\n')];
    const read = (text, ...fields) => content.sectionReader({ part: [], text, fields })(message);
    expect(read('HEADER.FIELDS', 'A')).toBe('A: 1\r\n\r\n');
    expect(read('HEADER.FIELDS.NOT', 'A')).toBe('B: 2\r\n\r\n');
    expect(read('HEADER.FIELDS', 'A', 'B')).toBe('A: 1\r\nB: 2\r\n\r\n');
    expect(read('HEADER.FIELDS', 'A B')).toBe('\r\n');
  });

  test('takes the names of fields as they are, whatever they hold', () => {
    const [content, message] = [new MessageContent(), counted('AB: 1\n c: 2\nA.: 3\n\n')];
    const read = (...fields) => content.sectionReader({ part: [], text: 'HEADER.FIELDS', fields })(message);
    expect(read('A.', '(', '\\')).toBe('A.: 3\r\n\r\n');
    expect(read('', ' c', 'AB: 1\r\n c', 'x'.repeat(100_000))).toBe('\r\n');
  });

  test('stays within its limit, and still serves much of a folder that is a little too large', () => {
    const answerBytes = new MessageContent().envelope(counted(MIXED)).length;
    const content = new MessageContent({ cacheBytes: 1000 * answerBytes });
    const [first, second] = [folder(1000), folder(1000)];
    for (const message of [...first, ...second]) content.envelope(message);
    expect(opened(second)).toBeGreaterThan(100);
    expect(opened(second)).toBeLessThan(750);
  });

  test('makes room for the kind of answer that is asked for, from one that is not', () => {
    const content = new MessageContent({ cacheBytes: 1_000_000 });
    const readSubject = content.sectionReader({ part: [], text: 'HEADER.FIELDS', fields: ['Subject'] });
    for (const message of folder(10_000)) readSubject(message);
    for (const message of folder(1000)) content.envelope(message);
    const again = folder(1000);
    for (const message of again) content.envelope(message);
    expect(opened(again)).toBeLessThan(30);
  });

  test('drops none of the kind that is asked for when it first gets full', () => {
    const content = new MessageContent({ cacheBytes: 1_000_000 });
    const readSubject = content.sectionReader({ part: [], text: 'HEADER.FIELDS', fields: ['Subject'] });
    for (const message of folder(3000)) readSubject(message);
    for (const message of folder(1200)) content.envelope(message);
    const [envelopes, subjects] = [folder(1200), folder(3000)];
    for (const message of envelopes) content.envelope(message);
    for (const message of subjects) readSubject(message);
    expect([opened(envelopes), opened(subjects) > 0]).toEqual([0, true]);
  });

  test('keeps nothing from a read that failed', () => {
    const [content, message] = [new MessageContent(), counted(MIXED)];
    const gone = () => {
      throw new Error('gone');
    };
    expect(() => content.bodyStructure({ ...message, read: gone })).toThrow('gone');
    expect(content.bodyStructure(message)).toBe(new MessageContent().bodyStructure(message));
  });
});
