// The replies that cover every message. They are kept for as long as the maildrop keeps its messages.
import { Pop3Error } from './errors.ts';
import type { MessageInfo, Messages, MessageTable } from './maildrop.ts';

export type Column = keyof MessageInfo;

interface Summary {
  octets: number;
  size?: Buffer;
  uid?: Buffer;
}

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
    summary = { octets: 0 };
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
  if (deleted.size > 0) return render(messages, column, deleted);
  const summary = summaryOf(messages);
  summary[column] ??= render(messages, column, deleted);
  return summary[column];
}

const MAX_UID_LENGTH = 70;
const MAX_LINE_BYTES = 100;
const [LF, CR, SPACE, ZERO, TILDE] = [10, 13, 32, 48, 126];

const badUid = (index: number): Pop3Error =>
  new Pop3Error(`message ${index + 1} has an id that POP3 does not allow`, 'SYS/PERM');

export function listingLine(messages: MessageTable, index: number, column: Column): string {
  const line = Buffer.allocUnsafe(MAX_LINE_BYTES);
  return line.toString('latin1', 0, writeLine(line, 0, messages, index, column) - '\r\n'.length);
}

// Byte by byte, since to make 60,000 strings would take most of a login's time.
function render(messages: MessageTable, column: Column, deleted: ReadonlySet<number>): Buffer {
  const parts: Buffer[] = [];
  let part = Buffer.allocUnsafe(0);
  let at = 0;
  for (let index = 0; index < messages.length; index++) {
    if (deleted.size > 0 && deleted.has(index)) continue;
    if (at + MAX_LINE_BYTES > part.length) {
      parts.push(part.subarray(0, at));
      part = Buffer.allocUnsafe(32 * 1024);
      at = 0;
    }
    at = writeLine(part, at, messages, index, column);
  }
  return Buffer.concat([...parts, part.subarray(0, at), Buffer.from('.\r\n')]);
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

function writeNumber(target: Buffer, offset: number, number: number): number {
  let end = offset + 1;
  for (let power = 10; power <= number; power *= 10) end++;
  for (let at = end, rest = number; at > offset; ) {
    const tens = Math.floor(rest / 10);
    target[--at] = ZERO + rest - 10 * tens;
    rest = tens;
  }
  return end;
}
