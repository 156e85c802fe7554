// A command under a pseudo-terminal. This uses node-pty's native fork and not its Terminal class, which adds TERM and
// PWD to the environment, leaks each master into later commands, and can lose the end of the output.
import fs from 'node:fs';
import tty from 'node:tty';
import * as nodePty from 'node-pty';
import { deferred } from '../../system/deferred.ts';
import { closeOnExec } from '../../system/fcntl.ts';

interface NativePty {
  fork(
    file: string,
    args: readonly string[],
    env: readonly string[],
    cwd: string,
    columns: number,
    rows: number,
    uid: number,
    gid: number,
    utf8: boolean,
    helperPath: string,
    onExit: (status: number, signal: number) => void,
  ): { fd: number; pid: number; pty: string };
}

const { native } = nodePty as unknown as { native: NativePty };
const UNCHANGED_ID = -1;
/** More than the kernel buffers, so all of the command's own output, but not a left-behind child's without end. */
const MAX_FINAL_READS = 256;

export interface Pty {
  type(text: string): void;
  /** Resolves after the last output. `signal` is 0 unless one killed the command. */
  exited: Promise<{ status: number; signal: number }>;
}

export function startPty(
  [file, ...args]: readonly string[],
  env: Readonly<Record<string, string>>,
  cwd: string,
  onOutput: (bytes: Buffer) => void,
): Pty {
  const pairs = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  const exit = deferred<Awaited<Pty['exited']>>();
  const child = native.fork(file, args, pairs, cwd, 80, 24, UNCHANGED_ID, UNCHANGED_ID, true, '', (status, signal) =>
    exit.resolve({ status, signal }),
  );
  closeOnExec(child.fd);
  let slave: number;
  try {
    // libuv takes a hangup after a short read for the end of the output. While we hold the slave there is none.
    slave = fs.openSync(child.pty, fs.constants.O_RDWR | fs.constants.O_NOCTTY);
  } catch (error) {
    fs.closeSync(child.fd);
    throw error;
  }
  const master = new tty.ReadStream(child.fd).on('data', onOutput).on('error', () => {});

  const exited = exit.promise.then((result) => {
    master.off('data', onOutput).pause();
    if (master.readableLength > 0) onOutput(master.read());
    if (!master.destroyed) drain(child.fd, onOutput);
    master.destroy();
    fs.closeSync(slave);
    return result;
  });
  const type = (text: string): void => {
    try {
      if (!master.destroyed) fs.writeSync(child.fd, text);
    } catch {
      // The command reads no input, and the terminal's queue is full.
    }
  };
  return { type, exited };
}

// The kernel completes pending writes before it says that there is nothing to read.
function drain(master: number, onOutput: (bytes: Buffer) => void): void {
  const buffer = Buffer.allocUnsafe(8192);
  try {
    for (let reads = 0; reads < MAX_FINAL_READS; reads++) onOutput(buffer.subarray(0, fs.readSync(master, buffer)));
  } catch {
    // EAGAIN: that was all.
  }
}
