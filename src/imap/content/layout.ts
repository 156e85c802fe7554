// Where things are in a message as it is sent. This is remembered for the last few messages, so that a client that
// fetches a large one in pieces does not have it read from the start each time.
import { type MimePart, MimeScanner } from '../../message/mime-scanner.ts';
import { BLOCK_BYTES, type BlockReader, type BlockStart } from './block-reader.ts';
import { runAtOnce, type Steps } from './steps.ts';
import type { StoredMessage } from './types.ts';

const MAX_LAYOUTS = 32;
const MAX_LAYOUT_BYTES = 16 * 1024 * 1024;
const FIRST_BLOCK: BlockStart = { stored: 0, sent: 0 };

interface Layout {
  /** The starts of the blocks that were read, in order, and of the one after them. */
  blocks: BlockStart[];
  structure?: MimePart;
  /** The message with only its `header` and `bodyStart`. */
  top?: MimePart;
  /** What `withLf` gives. */
  withLf?: MimePart;
  memoryBytes: number;
}

/** The list of blocks will take about a thousandth of the message's length. */
const newLayout = (length: number): Layout => ({ blocks: [FIRST_BLOCK], memoryBytes: length / 1000 });

export class Layouts {
  private readonly reader: BlockReader;
  /** That of the last small message. Passing every message of a folder through `recent` would cost more than it saves. */
  private small: { key: string; layout: Layout } | undefined;
  /** Those of large messages by key, with the most recently used last. */
  private readonly recent = new Map<string, Layout>();

  constructor(reader: BlockReader) {
    this.reader = reader;
  }

  clear(): void {
    this.small = undefined;
    this.recent.clear();
  }

  /** The header of a message and where its body starts, for which the body is not read. */
  top(message: StoredMessage): Pick<MimePart, 'header' | 'bodyStart'> {
    const layout = this.layoutOf(message);
    layout.top ??= layout.structure ?? this.scanHeader(message, layout);
    return layout.top;
  }

  *structure(message: StoredMessage): Steps<MimePart> {
    const layout = this.layoutOf(message);
    layout.structure ??= yield* this.scan(message, layout, new MimeScanner());
    return layout.structure;
  }

  /**
   * The structure of a small message whose lines all end in LF alone, with the offsets of its stored bytes. It is found
   * without converting them. Undefined for any other message.
   */
  withLf(message: StoredMessage): MimePart | undefined {
    if (message.length > BLOCK_BYTES) return undefined;
    const layout = this.layoutOf(message);
    if (layout.withLf) return layout.withLf;
    const text = this.reader.stored(message, 0).toString('latin1');
    if (text.includes('\r') || text.includes('\0') || !text.endsWith('\n')) return undefined;
    const scanner = new MimeScanner();
    scanner.push(text);
    layout.withLf = scanner.end();
    return layout.withLf;
  }

  /** All of a message that fits in one block. */
  whole(message: StoredMessage): string {
    return this.reader.sent(message, FIRST_BLOCK).text;
  }

  /** Finds the byte at `start`, and gives the bytes from there to `end` as Latin-1 strings. */
  *bytes(message: StoredMessage, start: number, end: number): Steps<Iterable<string>> {
    const layout = this.layoutOf(message);
    const { blocks } = layout;
    let index = blocks.findLastIndex(({ sent }) => sent <= start);
    // A block is at most twice as long when sent, so one that starts further back cannot hold the byte.
    while (start - blocks[index].sent > 2 * BLOCK_BYTES) {
      this.readBlock(message, layout, index++);
      yield;
    }
    return this.chunks(message, layout, index, start, end);
  }

  private *chunks(message: StoredMessage, layout: Layout, first: number, start: number, end: number): Iterable<string> {
    for (let index = first; layout.blocks[index].sent < end; index++) {
      const { sent } = layout.blocks[index];
      const chunk = this.readBlock(message, layout, index).slice(Math.max(0, start - sent), end - sent);
      if (chunk.length > 0) yield chunk;
    }
  }

  private scanHeader(message: StoredMessage, layout: Layout): MimePart {
    const scanner = new MimeScanner('header');
    const header = this.reader.sentHeader(message);
    if (header === undefined) return runAtOnce(this.scan(message, layout, scanner));
    scanner.push(header);
    return this.endScan(layout, scanner);
  }

  private *scan(message: StoredMessage, layout: Layout, scanner: MimeScanner): Steps<MimePart> {
    for (let index = 0; layout.blocks[index].stored < message.length && !scanner.isDone; index++) {
      scanner.push(this.readBlock(message, layout, index));
      yield;
    }
    return this.endScan(layout, scanner);
  }

  private endScan(layout: Layout, scanner: MimeScanner): MimePart {
    const scanned = scanner.end();
    layout.memoryBytes += scanner.memoryBytes;
    this.trim();
    return scanned;
  }

  private readBlock(message: StoredMessage, layout: Layout, index: number): string {
    const { text, next } = this.reader.sent(message, layout.blocks[index]);
    layout.blocks[index + 1] = next;
    return text;
  }

  private layoutOf({ key, length }: StoredMessage): Layout {
    if (length <= BLOCK_BYTES) {
      if (this.small?.key !== key) this.small = { key, layout: newLayout(length) };
      return this.small.layout;
    }
    const layout = this.recent.get(key) ?? newLayout(length);
    this.recent.delete(key);
    this.recent.set(key, layout);
    if (this.recent.size > MAX_LAYOUTS) this.trim();
    return layout;
  }

  /** Forgets the oldest layouts while there are too many, but never the last one. */
  private trim(): void {
    let total = 0;
    for (const { memoryBytes } of this.recent.values()) total += memoryBytes;
    for (const [key, { memoryBytes }] of this.recent) {
      if (this.recent.size === 1 || (this.recent.size <= MAX_LAYOUTS && total <= MAX_LAYOUT_BYTES)) return;
      this.recent.delete(key);
      total -= memoryBytes;
    }
  }
}
