import { createHash } from 'node:crypto';
import { messageSize } from '../../message/wire.ts';
import type { StoredMessage } from './types.ts';

const LF = 10;

/** A message that is held in memory. An unfinished last line stays unfinished. */
export function storedMessage(bytes: Uint8Array): StoredMessage {
  const isUnfinished = bytes.length > 0 && bytes[bytes.length - 1] !== LF;
  return {
    key: createHash('sha256').update(bytes).digest('base64url'),
    length: bytes.length,
    size: messageSize(bytes) - (isUnfinished ? 2 : 0),
    read(target, position) {
      const piece = bytes.subarray(position, position + target.length);
      target.set(piece);
      return piece.length;
    },
  };
}
