// What MH's own inc leaves undone: it syncs nothing, and on a full disk it leaves the message that it was writing.
import fs from 'node:fs';
import { messagePath, nextNumber, statMessage } from '../mh/folder.ts';
import type { Outcome } from '../mh/run/run-command.ts';
import { isMissing } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import { syncFileSystem } from '../system/syncfs.ts';

/** More files than this are synced at once, with all else on their file system. */
const FEW = 64;
/** A write that finds no room ends at a block's end. */
const SMALLEST_BLOCK = 512;

/**
 * Call it before the program starts, and its result when that has ended. `maildrop` is its source, where we know
 * that.
 */
export function watchOutsideInc(inbox: string, maildrop: string | undefined): (outcome: Outcome) => Promise<void> {
  const first = nextNumber(inbox);
  return async ({ status, output }) => {
    let last = first - 1;
    while (statMessage(inbox, last + 1)) last++;
    if (last < first) return;
    // After this error inc leaves a mailbox file as it was, so the whole message is still there.
    const isCutShort = status !== 0 && /^inc: write error on /m.test(output);
    if (isCutShort && maildrop !== undefined && fs.statSync(maildrop).isFile()) setAside(inbox, last);
    await syncMessages(inbox, first, last);
  };
}

function setAside(inbox: string, number: number): void {
  const file = messagePath(inbox, number);
  const { size } = fs.statSync(file);
  if (size === 0) fs.unlinkSync(file);
  else if (size % SMALLEST_BLOCK === 0) fs.renameSync(file, `${inbox}/,${number}`);
}

async function syncMessages(inbox: string, first: number, last: number): Promise<void> {
  if (last - first >= FEW) {
    const fd = fs.openSync(inbox, 'r');
    return syncFileSystem(fd).finally(() => fs.closeSync(fd));
  }
  for (let number = first; number <= last; number++) {
    await syncPath(messagePath(inbox, number)).catch((error) => {
      if (!isMissing(error)) throw error;
    });
  }
  await syncPath(inbox);
}
