// Decides which message each changed file is: one that was renumbered, annotated, restored or edited, or a new one.

import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { messagePath } from '../mh/folder.ts';
import { ignoring, UNREACHABLE } from '../system/errors.ts';
import { groupBy } from '../system/group-by.ts';
import type { Sighting } from './identify.ts';
import { Flag, type Message } from './message.ts';
import type { Snapshot } from './snapshot.ts';
import type { Differences } from './survey.ts';

/** A file that the store itself is adding. */
export interface Arrival {
  ino: number;
  /** What its file does not tell. With a digest, they hold only for a file that has it. */
  facts: Partial<Message>;
  /** Set when it has its id. */
  id?: number;
}

export interface Changes {
  /** Known messages whose files have changed, and then new ones. */
  put: Message[];
  gone: Message[];
  /** Whether a known message has left its number, as they do while MH renumbers. */
  hasMoves: boolean;
  nextId: number;
}

/** What a file must share with a known message to be that message, the surest sign first. */
const SIGNS: readonly ((file: Sighting | Message) => string)[] = [
  ({ digest, ino, number }) => `${digest} ${ino} ${number}`,
  ({ digest, ino }) => `${digest} ${ino}`,
  ({ digest, number }) => `${digest} ${number}`,
  ({ digest }) => digest,
];
/** Only by these is a file that the store has added taken for a known message, of which it may be a copy. */
const SURE_SIGNS = 2;

export function recognise(
  directory: string,
  snapshot: Snapshot,
  differences: Differences,
  arrivals: readonly Arrival[],
  firstId: number,
): Changes {
  const unfound = new Set<Message>();
  let unknownFiles: Sighting[] = [];
  for (const { row, now } of differences.values()) {
    if (row !== -1) unfound.add(snapshot.at(row));
    if (now) unknownFiles.push(now);
  }
  unknownFiles.sort((a, b) => a.number - b.number);
  const arrivalsByInode = groupBy(arrivals, ({ ino }) => ino);
  const highest = unfound.size === 0 ? 0 : snapshot.highestNumber();
  const put: Message[] = [];
  let hasMoves = false;

  for (const [rank, sign] of SIGNS.entries()) {
    if (unfound.size === 0 || unknownFiles.length === 0) break;
    const candidates = groupBy(unfound, sign);
    unknownFiles = unknownFiles.filter((file) => {
      if (rank >= SURE_SIGNS && arrivalsByInode.has(file.ino)) return true;
      const known = candidates.get(sign(file))?.pop();
      if (!known || !endsAsAtFirst(known, file)) return true;
      unfound.delete(known);
      hasMoves ||= known.number !== file.number;
      put.push(updated(known, file, highest));
      return false;
    });
  }

  const unfoundByInode = groupBy(unfound, ({ ino }) => ino);
  let nextId = firstId;
  for (const file of unknownFiles) {
    const message = newMessage(nextId++, file);
    const arrival = arrivalsByInode.get(file.ino)?.shift();
    const unedited = unfoundByInode.get(file.ino)?.pop();
    if (arrival) {
      arrival.id = message.id;
      if ((arrival.facts.digest ?? file.digest) === file.digest) Object.assign(message, arrival.facts);
    } else if (unedited && isSameInode(directory, unedited, file)) {
      const { originalId, arrived, origin, keywords } = unedited;
      Object.assign(message, { originalId, arrived, origin, keywords });
      // Only its annotations were edited, so to POP3 it is the same message.
      if (unedited.digest === file.digest) {
        message.copy = unedited.copy;
        message.flags |= unedited.flags & Flag.popDeleted;
      }
    }
    put.push(arrival?.facts.digest ? message : withNotes(message, file.notes));
  }
  return { put, gone: [...unfound], hasMoves: hasMoves || unfound.size > 0, nextId };
}

/** No program can set a file's ctime back, so the message came no later than this. */
const latestArrival = ({ ctimeMs, mtimeMs }: Sighting): number =>
  Math.ceil(Math.min(Date.now(), Math.max(ctimeMs, mtimeMs)));

function newMessage(id: number, file: Sighting): Message {
  return {
    id,
    originalId: id,
    digest: file.digest,
    copy: 0,
    number: file.number,
    ino: file.ino,
    bytes: file.bytes,
    mtimeMs: file.mtimeMs,
    ctimeMs: file.ctimeMs,
    links: file.links,
    size: file.size,
    firstBytes: file.bytes,
    firstSize: file.lacksLastLf ? file.size - 2 : file.size,
    firstNotes: file.notes === '' ? 0 : crc32(file.notes),
    arrived: latestArrival(file),
    date: file.mtimeMs,
    origin: 'outside',
    flags: 0,
    keywords: '',
    modseq: 0,
  };
}

/** Whether the annotations that the message had when it got its id are still there, below any new ones. */
function endsAsAtFirst(known: Message, { bytes, notes }: Sighting): boolean {
  const added = bytes - known.firstBytes;
  return added >= 0 && added <= notes.length && crc32(notes.slice(added)) === known.firstNotes;
}

function updated(known: Message, sighting: Sighting, highest: number): Message {
  const { notes, lacksLastLf: _, ...file } = sighting;
  const message = { ...known, ...file };
  // An inode's number alone proves nothing, since a new file may get it. anno changes the time and the size.
  const isSame = known.ino === file.ino && (known.mtimeMs === file.mtimeMs || known.bytes !== file.bytes);
  if (!isSame || hasBeenAway(known, message, highest)) {
    // It may be the old message from a backup, or an identical new one in its place.
    message.arrived = Math.max(known.arrived, latestArrival(sighting));
    // A file is also touched when a link to it in another folder is renamed, as when that copy is removed.
    const isExplained = isSame && known.links > 1 && file.links === known.links && file.number === known.number;
    if (!isExplained) message.flags &= ~Flag.deleted;
  }
  return withNotes(message, notes.slice(0, Math.max(0, file.bytes - known.bytes)));
}

/**
 * Whether it seems to have been refiled out of the folder and back, which leaves little trace. Each refile may leave
 * a backup, so there are two more links. Renumbering neither uses a number above the highest, nor touches a file
 * that keeps its number. A chmod passes for it too, which only delays an expiry.
 */
function hasBeenAway(known: Message, now: Message, highest: number): boolean {
  if (known.bytes !== now.bytes) return false;
  const isTouchedInPlace = now.number === known.number && now.links === known.links;
  return now.links >= known.links + 2 || now.number > highest || isTouchedInPlace;
}

/** Whether a file with a message's inode is that very file. A new one that got the inode was born later. */
function isSameInode(directory: string, message: Message, file: Sighting): boolean {
  const born = ignoring(UNREACHABLE, () => fs.statSync(messagePath(directory, file.number)).birthtimeMs) ?? 0;
  return born > 0 && born <= message.ctimeMs;
}

/** Gives the flags that new annotations stand for. */
function withNotes(message: Message, notes: string): Message {
  if (notes === '') return message;
  if (/^Replied:/im.test(notes)) message.flags |= Flag.repliedNote;
  if (/^Forwarded:/im.test(notes) && !/(^| )\$Forwarded( |$)/i.test(message.keywords)) {
    message.keywords = `${message.keywords} $Forwarded`.trim().split(' ').sort().join(' ');
  }
  return message;
}
