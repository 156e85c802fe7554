// The replies that cover every message. They are kept for as long as the maildrop keeps its array.
import { Pop3Error } from './errors.ts';
import type { MessageInfo } from './maildrop.ts';

export type Column = keyof MessageInfo;

interface Summary {
  octets: number;
  size?: Buffer;
  uid?: Buffer;
}

const summaries = new WeakMap<readonly MessageInfo[], Summary>();

function summaryOf(messages: readonly MessageInfo[]): Summary {
  let summary = summaries.get(messages);
  if (!summary) {
    summary = { octets: messages.reduce((sum, message) => sum + message.size, 0) };
    summaries.set(messages, summary);
  }
  return summary;
}

export function totalOctets(messages: readonly MessageInfo[]): number {
  return summaryOf(messages).octets;
}

/** The lines of LIST or UIDL, with the final dot. */
export function listing(messages: readonly MessageInfo[], column: Column, deleted: ReadonlySet<number>): Buffer {
  if (deleted.size > 0) return render(messages, column, deleted);
  const summary = summaryOf(messages);
  summary[column] ??= render(messages, column, deleted);
  return summary[column];
}

export function listingLine(messages: readonly MessageInfo[], index: number, column: Column): string {
  const message = messages[index];
  if (column === 'uid' && !/^[!-~]{1,70}$/.test(message.uid)) {
    throw new Pop3Error(`message ${index + 1} has an id that POP3 does not allow`, 'SYS/PERM');
  }
  return `${index + 1} ${message[column]}`;
}

const LINES_PER_PART = 512;

function render(messages: readonly MessageInfo[], column: Column, deleted: ReadonlySet<number>): Buffer {
  const parts: Buffer[] = [];
  for (let start = 0; start < messages.length; start += LINES_PER_PART) {
    let text = '';
    for (let index = start; index < Math.min(start + LINES_PER_PART, messages.length); index++) {
      if (!deleted.has(index)) text += `${listingLine(messages, index, column)}\r\n`;
    }
    parts.push(Buffer.from(text, 'latin1'));
  }
  return Buffer.concat([...parts, Buffer.from('.\r\n')]);
}
