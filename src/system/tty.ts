// What a pseudo-terminal shows of the processes that use it.
import os from 'node:os';
import { declare, lastErrno } from './libc.ts';

const read = declare('intptr_t read(int, void *, size_t)');
const tcgetattr = declare('int tcgetattr(int, void *)');
const tcgetpgrp = declare('int tcgetpgrp(int)');

const ICANON = 2;

/**
 * Whether a process is blocked in a read of this terminal. `slave` must be open with O_NONBLOCK. Linux admits one
 * reader at a time, so a read of no bytes fails exactly then. Unlike /proc, this also shows a setgid program.
 */
export function hasBlockedReader(slave: number): boolean {
  return read(slave, Buffer.alloc(1), 0) === -1 && lastErrno() === os.constants.errno.EAGAIN;
}

/** Whether input is passed on key by key, not line by line. */
export function isRaw(slave: number): boolean {
  // A struct termios, whose fourth word holds the local flags.
  const termios = new Uint32Array(new ArrayBuffer(64));
  return tcgetattr(slave, termios) === 0 && (termios[3] & ICANON) === 0;
}

export function foregroundGroup(master: number): number | undefined {
  const group = tcgetpgrp(master);
  return group > 1 ? group : undefined;
}
