// A folder as IMAP clients may be told of it: every message has its flags, and every id is on disk.
import fs from 'node:fs';
import { folderPath } from '../mh/folder.ts';
import { findAtWork } from '../mh/overwriters.ts';
import { SharedRun } from '../system/shared-run.ts';
import { setFlags } from './flags.ts';
import type { Folder } from './folder.ts';
import { Flag, type Message } from './message.ts';
import type { Counters } from './record-format.ts';
import type { Snapshot } from './snapshot.ts';

/** These store a message first, and write its sequences last. In between it looks as if it had been read. */
const DELIVERERS = ['inc', 'refile', 'rcvstore'];
/** A message waits no longer than this for one of them, which may be at work in another folder. */
const MAX_WAIT_MS = 10 * 60_000;
/** A delivery gives its file a number within so long of writing it. An older file was refiled. */
const DELIVERY_MS = 60_000;

export interface Announcement extends Pick<Counters, 'generation' | 'nextId' | 'modseq' | 'departures'> {
  snapshot: Snapshot;
}

interface State {
  last: Announcement | undefined;
  /** Whether messages are being held back. */
  isWaiting: boolean;
  isThorough: boolean;
  runs: SharedRun;
}

const states = new WeakMap<Folder, State>();

/**
 * Refreshes the folder. It gives the same object for as long as nothing changes, and undefined if there is no such
 * folder. Callers who come together share one refresh.
 */
export async function announce(folder: Folder, { quick = false } = {}): Promise<Announcement | undefined> {
  const state = states.get(folder) ?? { last: undefined, isWaiting: false, isThorough: false, runs: new SharedRun() };
  states.set(folder, state);
  state.isThorough ||= !quick;
  await state.runs.run(() => announceNow(folder, state));
  return state.last;
}

/** Whether a later `announce` may have news, though no event will say so. */
export function isUnsettled(folder: Folder): boolean {
  return states.get(folder)?.isWaiting === true || folder.doubt !== undefined || folder.survey.hasUnfinished;
}

/** The first id that no session has had as \Recent. With `upTo`, those below that count as had from now on. */
export async function claimRecent(folder: Folder, upTo = 0): Promise<number> {
  if (folder.record.counters.recent >= upTo) return folder.record.counters.recent;
  return folder.locked(async () => {
    await folder.update();
    const { recent } = folder.record.counters;
    folder.change([], [], { recent: Math.max(recent, upTo) });
    await folder.saveIfPossible();
    return recent;
  });
}

async function announceNow(folder: Folder, state: State): Promise<void> {
  const quick = !state.isThorough;
  state.isThorough = false;
  await folder.refresh({ quick });
  if (!fs.existsSync(folder.directory)) {
    state.last = undefined;
    return;
  }
  const { record } = folder;
  const wasWaiting = state.isWaiting;
  state.isWaiting = false;
  if (record.counters !== record.saved || record.counters.announced < record.counters.nextId) {
    const { generation, nextId } = record.counters;
    const ready = await findReady(folder);
    state.isWaiting = ready < nextId;
    await folder.locked(async () => {
      await folder.update();
      const { announced } = record.counters;
      if (generation !== record.counters.generation) return;
      // A client may have been told of a higher modseq while they waited.
      const late = wasWaiting ? between(folder.snapshot, announced, ready) : [];
      const put = late.map((message) => ({ ...message, modseq: 0 }));
      // On a full disk the messages that were announced before can still be read and removed.
      await folder.commit(put, { announced: Math.max(announced, ready) }).catch((error) => {
        if (record.saved?.generation !== generation || record.saved.announced === 0) throw error;
        state.isWaiting = true;
      });
    });
  }

  const { generation, announced: nextId } = record.saved ?? record.counters;
  const { modseq, departures } = record.counters;
  const snapshot = folder.snapshot.first(folder.snapshot.rowFrom(nextId));
  await record.sync();
  const { last } = state;
  const isSame = last?.generation === generation && last.nextId === nextId && last.modseq === modseq;
  if (!isSame || last.snapshot.count !== snapshot.count)
    state.last = { snapshot, generation, nextId, modseq, departures };
}

/** The id below which the new messages have their flags. */
async function findReady(folder: Folder): Promise<number> {
  const { announced, nextId } = folder.record.counters;
  if (announced === 0) return nextId;
  const looksRead = ({ flags, origin }: Message): boolean => (flags & Flag.seen) !== 0 && origin !== 'client';
  const doubtful = between(folder.snapshot, announced, nextId).find(
    (message) => looksRead(message) && message.origin === 'outside' && Date.now() - message.ctimeMs < MAX_WAIT_MS,
  );
  const ready = doubtful && findAtWork(DELIVERERS, folder.directory) !== undefined ? doubtful.id : nextId;

  // Without an Unseen-Sequence, MH puts new mail in none. A message that is announced as read rings no phone.
  if (folder.profile.settings.unseenSequence === undefined) {
    const isInbox = folder.directory === folderPath(folder.profile, folder.profile.settings.inbox);
    const isNewMail = ({ origin, flags, arrived, date }: Message): boolean =>
      (isInbox || origin === 'inc' || origin === 'rule') &&
      (flags & Flag.popDeleted) === 0 &&
      (origin === 'inc' || arrived - date < DELIVERY_MS);
    const unread = between(folder.snapshot, announced, ready).filter((each) => looksRead(each) && isNewMail(each));
    if (unread.length === 0) return ready;
    await setFlags(folder, unread, ({ flags, keywords }) => ({ flags: flags & ~Flag.seen, keywords })).catch(() => {});
  }
  return ready;
}

function between(snapshot: Snapshot, firstId: number, endId: number): Message[] {
  const start = snapshot.rowFrom(firstId);
  return Array.from({ length: Math.max(0, snapshot.rowFrom(endId) - start) }, (_, index) => snapshot.at(start + index));
}
