// A message whose header is in memory, and whose body stays in an open file.
import { isAscii } from 'node:buffer';
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { ensureStateDirectory } from '../mh/state.ts';
import { readAt, temporaryPath, writeAll } from '../system/files.ts';
import { noteSpentBuffer } from '../system/memory.ts';

export interface OpenMessage {
  /** Everything before `bodyStart`, as it is to be sent. */
  head: Buffer;
  /** An open file, which the caller closes. */
  fd: number;
  bodyStart: number;
}

/** The `fd` of a message that is all in its `head`. */
export const NO_FILE = -1;
const CHUNK_BYTES = 64 * 1024;

export function* chunksOf({ head, fd, bodyStart }: OpenMessage): Generator<Buffer> {
  if (head.length > 0) yield head;
  const size = fd === NO_FILE ? 0 : fs.fstatSync(fd).size;
  for (let position = bodyStart; position < size; position += CHUNK_BYTES) {
    const chunk = readAt(fd, position, CHUNK_BYTES);
    yield chunk;
    noteSpentBuffer(chunk);
  }
}

export function isEightBit(message: OpenMessage): boolean {
  for (const chunk of chunksOf(message)) if (!isAscii(chunk)) return true;
  return false;
}

/** Opens a file without a name in the MH directory, which holds `content` and is to be read from its start. */
export async function scratchFile(profile: Profile, content: Iterable<Buffer>): Promise<number> {
  await ensureStateDirectory(profile);
  const file = temporaryPath(profile.mhDirectory);
  const fd = fs.openSync(file, 'wx+', 0o600);
  try {
    fs.unlinkSync(file);
    let position = 0;
    for (const chunk of content) {
      writeAll(fd, chunk, position);
      position += chunk.length;
    }
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}
