import type { OpenMessage } from '../backend.ts';
import type { Answer, MessageContent, SectionData, SectionStream } from '../content/index.ts';
import { Hangup } from '../errors.ts';
import type { Session } from '../session.ts';
import { formatDateTime } from '../syntax/dates.ts';
import type { Attribute, FetchItem } from '../syntax/fetch-items.ts';
import type { View } from '../view/view.ts';
import { writeFlagList } from './flag-list.ts';

interface ContentItem {
  /** The item's name, with the spaces around it. */
  prefix: string;
  isLiteral: boolean;
  read(message: OpenMessage): Answer<SectionData>;
}

function readerOf(content: MessageContent, item: FetchItem): ContentItem['read'] {
  if (item.kind === 'section') return content.sectionReader(item.section, item.range);
  if (item.label === 'ENVELOPE') return (message) => content.envelope(message);
  if (item.label === 'BODY') return (message) => content.body(message);
  return (message) => content.bodyStructure(message);
}

/** The label of a partial fetch has only its origin, so two of different lengths share one. */
const identityOf = (item: FetchItem): string =>
  item.kind === 'section' && item.range ? `${item.label}${item.range.length}` : item.label;

/** Writes the responses of one FETCH command. Each item comes once, and those from the snapshot come first. */
export class FetchWriter {
  private readonly session: Session;
  private readonly view: View;
  private readonly attributes: Attribute[] = [];
  /** The attributes for a message whose flags the client has yet to be told. */
  private readonly attributesWithFlags: Attribute[];
  private readonly contentItems: ContentItem[] = [];
  private readonly hasSection: boolean;

  constructor(session: Session, view: View, items: readonly FetchItem[]) {
    this.session = session;
    this.view = view;
    for (const item of new Map(items.map((item) => [identityOf(item), item])).values()) {
      if (item.kind === 'attribute') this.attributes.push(item.label);
      else this.addContentItem(item);
    }
    const news: Attribute[] = session.enabled.condstore ? ['UID', 'FLAGS', 'MODSEQ'] : ['FLAGS'];
    this.attributesWithFlags = [...new Set([...this.attributes, ...news])];
    this.hasSection = this.contentItems.some((item) => item.isLiteral);
  }

  private addContentItem(item: FetchItem): void {
    const prefix = `${this.contentItems.length > 0 ? ' ' : ''}${item.label} `;
    this.contentItems.push({ prefix, isLiteral: item.kind === 'section', read: readerOf(this.session.content, item) });
  }

  private attribute(name: Attribute, index: number): string {
    const { rows } = this.view;
    switch (name) {
      case 'UID':
        return `UID ${rows.uid(index)}`;
      case 'FLAGS':
        return this.view.flagsItem(index);
      case 'MODSEQ':
        return `MODSEQ (${rows.modseq(index)})`;
      case 'INTERNALDATE':
        return `INTERNALDATE ${formatDateTime(rows.date(index))}`;
      case 'RFC822.SIZE':
        return `RFC822.SIZE ${rows.size(index)}`;
    }
  }

  /** A response up to its first content item. Call it only for one that is sure to be sent. */
  private start(index: number): string {
    const { changed, rows } = this.view;
    const names = changed.size > 0 && changed.delete(rows.uid(index)) ? this.attributesWithFlags : this.attributes;
    let text = `* ${index + 1} FETCH (`;
    for (let i = 0; i < names.length; i++) {
      text += i === 0 ? this.attribute(names[i], index) : ` ${this.attribute(names[i], index)}`;
    }
    return names.length > 0 && this.contentItems.length > 0 ? `${text} ` : text;
  }

  /** For a FETCH without content: writes from `indexes[from]` on until the output is full, and gives where it stopped. */
  writeAttributes(indexes: readonly number[], from: number): number {
    const { output } = this.session.connection;
    let next = from;
    if (this.view.changed.size === 0 && this.attributes.join() === 'UID,FLAGS')
      return writeFlagList(this.view, output, indexes, from);
    while (next < indexes.length && !output.isFull) output.text(`${this.start(indexes[next++])})\r\n`);
    return next;
  }

  /** Writes one message's response. If it throws anything but a `Hangup`, it has written nothing. */
  readonly writeContent = (message: OpenMessage, index: number): Answer<true> => {
    const items = this.contentItems;
    let text = '';
    let octets = 0;
    for (let i = 0; i < items.length; i++) {
      const { prefix, isLiteral, read } = items[i];
      const value = read(message);
      if (typeof value !== 'string') return this.writeSlowly(message, index, { text, octets, at: i, value });
      text += isLiteral ? `${prefix}{${value.length}}\r\n${value}` : prefix + value;
      if (isLiteral) octets += value.length;
    }
    this.session.connection.output.text(`${this.start(index)}${text})\r\n`);
    this.count(octets);
    return true;
  };

  private count(octets: number): void {
    if (this.hasSection) this.session.counts.retrieved++;
    this.session.counts.octets += octets;
  }

  /** Goes on from the item `at`, the first whose value is a promise or a stream. */
  private async writeSlowly(message: OpenMessage, index: number, soFar: SoFar): Promise<true> {
    const { connection } = this.session;
    const items = this.contentItems.slice(soFar.at);
    const values = [await soFar.value];
    for (const { read } of items.slice(1)) values.push(await read(message));
    // A message that has gone shows it at the first read, while the response can still be left out.
    const firstStream = values.findIndex((value) => typeof value !== 'string');
    if (firstStream !== -1) values[firstStream] = withFirstChunkRead(values[firstStream] as SectionStream);

    let { octets } = soFar;
    connection.output.text(this.start(index) + soFar.text);
    for (const [i, value] of values.entries()) {
      connection.output.text(items[i].isLiteral ? `${items[i].prefix}{${value.length}}\r\n` : items[i].prefix);
      if (typeof value === 'string') connection.output.text(value);
      else await this.writeStream(value);
      if (items[i].isLiteral) octets += value.length;
    }
    connection.output.text(')\r\n');
    this.count(octets);
    return true;
  }

  private async writeStream({ chunks }: SectionStream): Promise<void> {
    const { connection } = this.session;
    try {
      for (const chunk of chunks) {
        if (connection.mustPause) await connection.pause();
        connection.output.text(chunk);
      }
    } catch (error) {
      // Inside a literal even a BYE would be taken for the message's text.
      if (error instanceof Hangup) throw new Hangup(error.message);
      connection.options.onError?.(error);
      throw new Hangup('a message could not be read to its end');
    }
  }
}

/** The part of a response that is made, and the value of the item that comes next. */
interface SoFar {
  text: string;
  octets: number;
  at: number;
  value: Answer<SectionData>;
}

function withFirstChunkRead({ length, chunks }: SectionStream): SectionStream {
  const iterator = chunks[Symbol.iterator]();
  const first = iterator.next();
  function* all(): Generator<string> {
    for (let next = first; !next.done; next = iterator.next()) yield next.value;
  }
  return { length, chunks: all() };
}
