// A folder as IMAP clients may be told of it: every message has its flags, and every id is on disk.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import { LockTimeout, lockFile } from '../mh/lock.ts';
import { findAtWork } from '../mh/overwriters.ts';
import { statePath } from '../mh/state.ts';
import { SharedRun } from '../system/shared-run.ts';
import { setFlags } from './flags.ts';
import type { Folder } from './folder.ts';
import { Flag, type Message, ORIGINS } from './message.ts';
import type { Counters } from './record-format.ts';
import type { Snapshot } from './snapshot.ts';

/** These store a message first, and write its sequences last. In between it looks as if it had been read. */
const DELIVERERS = ['inc', 'refile', 'rcvstore'];
/** A message waits no longer than this for one of them, which may be at work in another folder. */
const MAX_WAIT_MS = 10 * 60_000;
/** A delivery gives its file a number within so long of writing it. An older file was refiled. */
const DELIVERY_MS = 60_000;
/** New mail waits so long for the pick file and the rules, which may take it out of the inbox or mark it read. */
const MAX_SORTING_MS = 10_000;

export interface Announcement extends Pick<Counters, 'generation' | 'nextId' | 'modseq' | 'departures'> {
  snapshot: Snapshot;
}

interface State {
  last: Announcement | undefined;
  /** Whether messages are being held back. */
  isWaiting: boolean;
  isThorough: boolean;
  /** The record's counters, if `last` has all that they stand for. */
  covers?: Counters;
  runs: SharedRun;
}

const states = new WeakMap<Folder, State>();

/**
 * Refreshes the folder. It gives the same object for as long as nothing changes, and undefined if there is no such
 * folder. Callers who come together share one refresh.
 */
export async function announce(folder: Folder, { quick = false } = {}): Promise<Announcement | undefined> {
  const known = states.get(folder);
  if (known?.covers === folder.record.counters && !folder.isBusy && folder.isUpToDate(!quick)) return known.last;
  const state = known ?? { last: undefined, isWaiting: false, isThorough: false, runs: new SharedRun() };
  states.set(folder, state);
  state.isThorough ||= !quick;
  await state.runs.run(() => announceNow(folder, state));
  return state.last;
}

/** Whether a later `announce` may have news, though no event will say so. */
export function isUnsettled(folder: Folder): boolean {
  // A refresh that is under way has forgotten its doubts and unfinished files, and may find them again.
  if (folder.isBusy) return true;
  return states.get(folder)?.isWaiting === true || folder.doubt !== undefined || folder.survey.hasUnfinished;
}

/** The first id that no session has had as \Recent. With `upTo`, those below that count as had from now on. */
export async function claimRecent(folder: Folder, upTo = 0): Promise<number> {
  if (folder.record.counters.recent >= upTo) return folder.record.counters.recent;
  return folder.locked(async () => {
    folder.catchUp();
    const { recent } = folder.record.counters;
    folder.change([], [], { recent: Math.max(recent, upTo) });
    await folder.saveIfPossible();
    return recent;
  });
}

async function announceNow(folder: Folder, state: State): Promise<void> {
  const quick = !state.isThorough;
  state.isThorough = false;
  state.covers = undefined;
  await folder.refresh({ quick });
  if (!fs.existsSync(folder.directory)) {
    state.last = undefined;
    return;
  }
  const { record } = folder;
  // What an earlier process held back is not known.
  const wasWaiting = state.isWaiting || (state.last === undefined && record.counters.announced > 0);
  if (record.counters !== record.saved || record.counters.announced < record.counters.nextId) {
    const { generation } = record.counters;
    const ready = await findReady(folder);
    await folder.locked(async () => {
      await folder.update();
      const { announced } = record.counters;
      if (generation !== record.counters.generation) return;
      // A client may have been told of a higher modseq while they waited.
      const late = wasWaiting ? between(folder.snapshot, announced, ready) : [];
      const put = late.map((message) => ({ ...message, date: dateOf(message), modseq: 0 }));
      // On a full disk the messages that were announced before can still be read and removed.
      await folder.commit(put, { announced: Math.max(announced, ready) }).catch((error) => {
        if (record.saved?.generation !== generation || record.saved.announced === 0) throw error;
      });
    });
  }
  // It is not cleared during the run, since the feed may ask then, and would never look again.
  state.isWaiting = (record.saved?.announced ?? 0) < record.counters.nextId;

  const { generation, announced: nextId } = record.saved ?? record.counters;
  const { counters } = record;
  const { modseq, departures } = counters;
  const snapshot = folder.snapshot.first(folder.snapshot.rowFrom(nextId));
  // On a full disk the modseq is counted anew from the one that was saved, so it may stand for other changes.
  const isSaved = record.counters === record.saved;
  await record.sync();
  const { last } = state;
  const isSame = last?.generation === generation && last.nextId === nextId && last.modseq === modseq;
  if (!isSame || !isSaved || last.snapshot.count !== snapshot.count)
    state.last = { snapshot, generation, nextId, modseq, departures };
  if (isSaved && !state.isWaiting) state.covers = counters;
}

/** The id below which the new messages have their flags. */
async function findReady(folder: Folder): Promise<number> {
  const { profile, snapshot } = folder;
  const { announced, nextId } = folder.record.counters;
  const isInbox = folder.directory === folderPath(profile, profile.settings.inbox);
  // The first time, all that is in the folder is old, but for what this process has just taken in.
  const news = announced === 0 ? takenInSince(snapshot, performance.timeOrigin) : between(snapshot, announced, nextId);
  const isWithin = (ms: number, { ctimeMs }: Message): boolean => Date.now() - ctimeMs < ms;

  let ready = nextId;
  const doubtful = news.find((each) => looksRead(each) && each.origin === 'outside' && isWithin(MAX_WAIT_MS, each));
  if (doubtful && findAtWork(DELIVERERS, folder.directory, profile.account.home) !== undefined) ready = doubtful.id;
  const complete = news.filter(({ id }) => id < ready);
  const unsorted = isInbox && complete.find((each) => each.origin !== 'client' && isWithin(MAX_SORTING_MS, each));
  if (unsorted && (await isSorting(profile))) ready = unsorted.id;
  if (profile.settings.unseenSequence === undefined) await markNewMail(folder, complete, isInbox);
  return ready;
}

/** Without an Unseen-Sequence, MH puts new mail in none. A message that is announced as read rings no phone. */
async function markNewMail(folder: Folder, news: readonly Message[], isInbox: boolean): Promise<void> {
  const isNewMail = ({ id, originalId, origin, flags, arrived, mtimeMs }: Message): boolean =>
    id === originalId &&
    (flags & Flag.popDeleted) === 0 &&
    (origin === 'inc' || ((isInbox || origin === 'rule') && arrived - mtimeMs < DELIVERY_MS));
  const unread = news.filter((each) => looksRead(each) && isNewMail(each));
  if (unread.length === 0) return;
  await setFlags(folder, unread, ({ flags, keywords }) => ({ flags: flags & ~Flag.seen, keywords })).catch(() => {});
}

/** A program may set the time of its file after we have first seen it. */
function dateOf({ origin, bytes, firstBytes, mtimeMs, date }: Message): number {
  return origin === 'outside' && bytes === firstBytes ? mtimeMs : date;
}

function looksRead({ flags, origin }: Message): boolean {
  return (flags & Flag.seen) !== 0 && origin !== 'client';
}

/** Whether any process of the user's is running inc, the pick file or the rules. */
async function isSorting(profile: Profile): Promise<boolean> {
  try {
    (await lockFile(statePath(profile, 'sort.lock'), { method: 'fcntl', shared: true, waitMs: 0 })).release();
    return false;
  } catch (error) {
    return error instanceof LockTimeout;
  }
}

function takenInSince(snapshot: Snapshot, time: number): Message[] {
  const found: Message[] = [];
  for (let row = 0; row < snapshot.count; row++) {
    const origin = ORIGINS[snapshot.columns.origin[row]];
    if (snapshot.columns.arrived[row] >= time && (origin === 'inc' || origin === 'rule')) found.push(snapshot.at(row));
  }
  return found;
}

function between(snapshot: Snapshot, firstId: number, endId: number): Message[] {
  const start = snapshot.rowFrom(firstId);
  return Array.from({ length: Math.max(0, snapshot.rowFrom(endId) - start) }, (_, index) => snapshot.at(start + index));
}
