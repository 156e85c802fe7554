// The responses to `UID FETCH 1:* (FLAGS)`, which many clients send whenever they look at a mailbox. They are written
// byte by byte, since to join a few strings for each message would take several times as long.
import { writeNumber } from '../../protocol/write-number.ts';
import type { Output } from '../output.ts';
import type { View } from '../view/view.ts';

const BATCH_BYTES = 48 * 1024;
/** What a response takes apart from its flags. */
const MAX_START_BYTES = 40;
const [STAR, FETCH_UID] = [Buffer.from('* '), Buffer.from(' FETCH (UID ')];
const batch = Buffer.allocUnsafeSlow(BATCH_BYTES);

/** Writes from `indexes[from]` on until a batch is full, and gives where it stopped. */
export function writeFlagList(view: View, output: Output, indexes: readonly number[], from: number): number {
  const { rows } = view;
  /** The ends of the responses for messages with no keywords, by their flags. */
  const ends: Buffer[] = [];
  let next = from;
  let at = 0;
  for (; next < indexes.length; next++) {
    const index = indexes[next];
    const flags = view.flags(index);
    const hasKeywords = rows.keywords(index).length > 0;
    const end = (!hasKeywords && ends[flags]) || Buffer.from(` ${view.flagsItem(index)})\r\n`, 'latin1');
    if (!hasKeywords) ends[flags] = end;
    if (at + MAX_START_BYTES + end.length > BATCH_BYTES) {
      output.text(
        `${batch.toString('latin1', 0, at)}* ${index + 1} FETCH (UID ${rows.uid(index)}${end.toString('latin1')}`,
      );
      return next + 1;
    }
    at = writeNumber(batch, copy(STAR, at), index + 1);
    at = writeNumber(batch, copy(FETCH_UID, at), rows.uid(index));
    at = copy(end, at);
  }
  output.text(batch.toString('latin1', 0, at));
  return next;
}

function copy(bytes: Buffer, at: number): number {
  for (let i = 0; i < bytes.length; i++) batch[at + i] = bytes[i];
  return at + bytes.length;
}
