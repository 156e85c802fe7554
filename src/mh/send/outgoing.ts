// A message on its way out: a header in memory, and a body that stays in its file.

import { isAscii } from 'node:buffer';
import fs from 'node:fs';
import { readAt } from '../../system/files.ts';

export interface Outgoing {
  /** Everything before `bodyStart`, as it is to be sent. */
  head: Buffer;
  /** An open file, which the caller closes. */
  fd: number;
  bodyStart: number;
}

const CHUNK_BYTES = 64 * 1024;

export function* chunksOf({ head, fd, bodyStart }: Outgoing): Generator<Buffer> {
  if (head.length > 0) yield head;
  const { size } = fs.fstatSync(fd);
  for (let position = bodyStart; position < size; position += CHUNK_BYTES) yield readAt(fd, position, CHUNK_BYTES);
}

export function isEightBit(message: Outgoing): boolean {
  for (const chunk of chunksOf(message)) if (!isAscii(chunk)) return true;
  return false;
}
