// The replies that cover every message. They are kept for as long as the maildrop keeps its messages.
import { writeNumber } from '../protocol/write-number.ts';
import { Pop3Error } from './errors.ts';
import type { MessageInfo, Messages, MessageTable } from './maildrop.ts';

export type Column = keyof MessageInfo;

interface Summary {
  octets: number;
  size?: Reply;
  uid?: Reply;
}

/** The lines for the first `count` messages, and the final dot. */
interface Reply {
  count: number;
  bytes: Buffer;
}

const END = Buffer.from('.\r\n');
const EMPTY: Reply = { count: 0, bytes: END };

const tables = new WeakMap<Messages, MessageTable>();
const summaries = new WeakMap<MessageTable, Summary>();

export function tableOf(messages: Messages): MessageTable {
  if ('uid' in messages) return messages;
  const { length } = messages;
  const table = tables.get(messages) ?? { length, size: (at) => messages[at].size, uid: (at) => messages[at].uid };
  tables.set(messages, table);
  return table;
}

function summaryOf(messages: MessageTable): Summary {
  let summary = summaries.get(messages);
  if (!summary) {
    const earlier = messages.continues ?? messages;
    summary = { ...summaries.get(earlier), octets: 0 };
    summaries.delete(earlier);
    for (let index = 0; index < messages.length; index++) summary.octets += messages.size(index);
    summaries.set(messages, summary);
  }
  return summary;
}

export function totalOctets(messages: MessageTable): number {
  return summaryOf(messages).octets;
}

/** The lines of LIST or UIDL, with the final dot. */
export function listing(messages: MessageTable, column: Column, deleted: ReadonlySet<number>): Buffer {
  if (deleted.size > 0) return render(messages, column, deleted, EMPTY);
  const summary = summaryOf(messages);
  const known = summary[column] ?? EMPTY;
  if (known.count === messages.length) return known.bytes;
  summary[column] = { count: messages.length, bytes: render(messages, column, deleted, known) };
  return summary[column].bytes;
}

const MAX_UID_LENGTH = 70;
const MAX_LINE_BYTES = 100;
const [LF, CR, SPACE, TILDE] = [10, 13, 32, 126];

const badUid = (index: number): Pop3Error =>
  new Pop3Error(`message ${index + 1} has an id that POP3 does not allow`, 'SYS/PERM');

export function listingLine(messages: MessageTable, index: number, column: Column): string {
  const line = Buffer.allocUnsafe(MAX_LINE_BYTES);
  return line.toString('latin1', 0, writeLine(line, 0, messages, index, column) - '\r\n'.length);
}

// Byte by byte, since to make 60,000 strings would take most of a login's time.
function render(messages: MessageTable, column: Column, deleted: ReadonlySet<number>, known: Reply): Buffer {
  const parts: Buffer[] = [known.bytes.subarray(0, -END.length)];
  let part = Buffer.allocUnsafe(0);
  let at = 0;
  for (let index = known.count; index < messages.length; index++) {
    if (deleted.size > 0 && deleted.has(index)) continue;
    if (at + MAX_LINE_BYTES > part.length) {
      parts.push(part.subarray(0, at));
      part = Buffer.allocUnsafe(32 * 1024);
      at = 0;
    }
    at = writeLine(part, at, messages, index, column);
  }
  return Buffer.concat([...parts, part.subarray(0, at), END]);
}

function writeLine(target: Buffer, offset: number, messages: MessageTable, index: number, column: Column): number {
  let at = writeNumber(target, offset, index + 1);
  target[at++] = SPACE;
  if (column === 'size') {
    at = writeNumber(target, at, messages.size(index));
  } else {
    const uid = messages.uid(index);
    if (uid.length === 0 || uid.length > MAX_UID_LENGTH) throw badUid(index);
    for (let i = 0; i < uid.length; i++) {
      const code = uid.charCodeAt(i);
      if (code <= SPACE || code > TILDE) throw badUid(index);
      target[at++] = code;
    }
  }
  target[at++] = CR;
  target[at++] = LF;
  return at;
}
