// The traces by which probation.ts tells a message that was overwritten from one that the user edited, removed or refiled.
import fs from 'node:fs';
import path from 'node:path';
import { readHeaderFrom } from '../../message/header.ts';
import { backupPath, isBackupName, numbersByInode, statMessage } from '../../mh/folder.ts';
import type { Place } from '../../mh/sequences.ts';
import { FolderLister, realDirectory } from '../../mh/tree.ts';
import { lstatPath } from '../../system/directory-reader.ts';
import { ifPossible } from '../../system/errors.ts';
import type { Source } from '../files/spares.ts';
import type { Message } from '../message.ts';
import type { Snapshot } from '../record/snapshot.ts';
import type { Changes } from './recognise.ts';

/** File times move in steps of up to this. */
const TICK_MS = 10;

/** Whether `now` still has the fields that tell `before` from other mail. With none of those, it must have the whole header. */
export function isEditOf(before: Source, now: Source): boolean {
  const [old, present] = [before, now].map(({ fd }) => {
    const { fields, bytes } = readHeaderFrom(fd);
    return fields.map(({ start, end }) => bytes.toString('latin1', start, end).replace(/\s+/g, ' '));
  });
  const identifying = old.filter((field) => /^(message-id|date|received):/i.test(field));
  return old.length > 0 && (identifying.length > 0 ? identifying : old).every((field) => present.includes(field));
}

/**
 * Whether a program may have renamed a file onto the message's number, and the new files that may be that one. `lostAt`
 * is when it lost the number, if that is known. `listedId` is as in `Evidence`.
 */
export function mayHaveReplaced(
  snapshot: Snapshot,
  { changed, added, hasMoves, listedId }: Changes & { listedId: number },
  was: Message | undefined,
  lostAt: number | undefined,
): { isPossible: boolean; newcomers: Message[] } {
  // burst writes a file, and then renames it.
  const cameThen = ({ mtimeMs, ctimeMs }: Message): boolean =>
    lostAt === undefined ||
    (mtimeMs <= lostAt && (lostAt - mtimeMs <= 2 * TICK_MS || Math.abs(ctimeMs - lostAt) <= TICK_MS));
  const isRenumbered = hasMoves && changed.some((now) => snapshot.get(now.id)?.number !== now.number);
  const mayHaveItsNumber = ({ number }: Message): boolean =>
    (was && number === was.number) || (lostAt !== undefined && (!was || isRenumbered));
  const newcomers = added.filter((each) => mayHaveItsNumber(each) && cameThen(each));
  if (was && was.id < listedId) return { isPossible: false, newcomers };

  // sortm and `burst -inplace` move some message upwards, and a second sortm may bring it back. `folder -pack` does neither.
  const wasSorted = changed.some((now) => {
    const before = snapshot.get(now.id);
    if (!before || now.ino !== before.ino || now.ctimeMs < (lostAt ?? 0) - TICK_MS) return false;
    return (
      now.number > before.number ||
      (now.number === before.number && now.bytes === before.bytes && now.links === before.links)
    );
  });
  return { isPossible: wasSorted || newcomers.length > 0 || isReordered(snapshot, changed, lostAt), newcomers };
}

/** Whether two messages have changed places, which a later `folder -pack` does not hide. */
function isReordered(snapshot: Snapshot, changed: readonly Message[], since = 0): boolean {
  const moved = new Map(
    changed
      .filter(({ ctimeMs }) => ctimeMs >= since - TICK_MS)
      .map((now) => [snapshot.get(now.id)?.number ?? 0, now.number]),
  );
  const inOldOrder = Array.from(Float64Array.from(moved.keys()).sort(), (number) => moved.get(number) ?? 0);
  return inOldOrder.some((number, index) => index > 0 && number < inOldOrder[index - 1]);
}

/** Whether rmm or refile has left its backup. An inode proves that only while the spare's link keeps it from being used again. */
export function hasBackup(directory: string, ino: number, was: Message | undefined, hasLink: boolean): boolean {
  const own = was && lstatPath(backupPath(directory, was.number));
  if (own && own.size === was.bytes && own.mtimeMs === was.mtimeMs) return true;
  return (
    hasLink &&
    fs.readdirSync(directory).some((name) => isBackupName(name) && lstatPath(path.join(directory, name))?.ino === ino)
  );
}

/** The other folders in which this file is a message. It reads every folder's names, so it is for rare cases. */
export async function foldersWithFile({ profile, directory }: Place, file: fs.Stats): Promise<string[]> {
  const others = new Set<string>();
  await new FolderLister().list(profile.mhDirectory, (_name, real) => Boolean(others.add(real)));
  others.delete(realDirectory(directory) ?? directory);
  return [...others].filter((other) => {
    const number = ifPossible(() =>
      fs.statSync(other).dev === file.dev ? numbersByInode(other).get(file.ino) : undefined,
    );
    return number !== undefined && statMessage(other, number)?.ino === file.ino;
  });
}
