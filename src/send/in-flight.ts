// A record of each draft that mhsmtpd is sending. Its worker holds a lock on it, so a record that is not locked
// belongs to a send whose end nobody saw.

import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { type LockedFile, LockTimeout, lockFile } from '../mh/lock.ts';
import { ensureStateDirectory, statePath } from '../mh/state.ts';
import { findDraft, keepDraft } from '../store/index.ts';
import { errorMessage, ifExists, ifPossible, isMissing } from '../system/errors.ts';
import { fsync, openFile, readAt, syncPath, TEMPORARY_PREFIX, writeAll } from '../system/files.ts';
import type { Log } from '../system/log.ts';
import { ownProcesses } from '../system/own-processes.ts';
import { rememberFailure } from './failed-drafts.ts';
import { reportOnDraft } from './notices.ts';

export interface DraftRecord {
  directory: string;
  ino: number;
  /** The same for each try of one message. */
  key: string;
  /** As the client wrote it. */
  subject: string;
}

export interface InFlight {
  /** For a 250 that comes ahead of the result. Resolves with whether the record is on disk. */
  markAccepted(): Promise<boolean>;
  /** For a notice that could not be written: the record outlasts `end`, and the next login writes one. */
  leaveForNextLogin(): Promise<void>;
  end(): void;
}

const NAME = 'sending.1.';
const ACCEPTED = 'accepted';
const MAX_RECORD_BYTES = 64 * 1024;

export async function recordInFlight(profile: Profile, record: DraftRecord): Promise<InFlight> {
  await ensureStateDirectory(profile);
  const file = statePath(profile, NAME + crypto.randomUUID());
  const { fd, release } = await lockFile(file, { method: 'fcntl', createMode: 0o600 });
  let isLeft = false;
  const end = (): void => {
    // If it cannot be removed, the next login clears it.
    if (!isLeft) ifPossible(() => fs.unlinkSync(file));
    release();
  };
  try {
    writeAll(fd, Buffer.from(`${JSON.stringify({ ...record, subject: record.subject.slice(0, 2000) })}\n`));
  } catch (error) {
    end();
    throw error;
  }
  async function markAccepted(): Promise<boolean> {
    try {
      writeAll(fd, Buffer.from(`${ACCEPTED}\n`));
      await Promise.all([fsync(fd), syncPath(profile.mhDirectory)]);
      return true;
    } catch {
      return false;
    }
  }
  async function leaveForNextLogin(): Promise<void> {
    isLeft = true;
    await markAccepted();
  }
  return { markAccepted, leaveForNextLogin, end };
}

function listRecords(profile: Profile): string[] {
  const prefix = path.basename(statePath(profile, NAME));
  const names = ifExists(() => fs.readdirSync(profile.mhDirectory)) ?? [];
  return names.filter((name) => name.startsWith(prefix)).map((name) => path.join(profile.mhDirectory, name));
}

/** Undefined for a record that is not written yet, or never was. */
function readRecord(fd: number): (DraftRecord & { accepted: boolean }) | undefined {
  const [json, mark] = readAt(fd, 0, MAX_RECORD_BYTES).toString().split('\n');
  return ifPossible(() => ({ ...JSON.parse(json), accepted: mark === ACCEPTED }));
}

/** Undefined while a worker holds the record, and once it has gone. */
function lockIfAbandoned(file: string, shared: boolean): Promise<LockedFile | undefined> {
  return lockFile(file, { method: 'fcntl', shared, waitMs: 0 }).catch((error) => {
    if (error instanceof LockTimeout || isMissing(error)) return undefined;
    throw error;
  });
}

/**
 * The inodes of the drafts in `directory` that are being sent. A draft has its record before it has its name, so
 * one that was listed before this call is either in the result or done with.
 */
export async function draftsBeingSent(profile: Profile, directory: string): Promise<Set<number>> {
  const inodes = new Set<number>();
  for (const file of listRecords(profile)) {
    using opened = ifExists(() => openFile(file));
    const record = opened && readRecord(opened.fd);
    using abandoned = await lockIfAbandoned(file, true);
    if (!abandoned && record?.directory === directory) inodes.add(record.ino);
  }
  return inodes;
}

/** Puts a notice in the inbox for each message that got 250 from a worker that then died. It does not reject. */
export async function reportInterruptedSends(profile: Profile, log: Log): Promise<void> {
  try {
    for (const file of listRecords(profile)) {
      using lock = await lockIfAbandoned(file, false);
      if (!lock) continue;
      const record = readRecord(lock.fd);
      if (!record || (await settle(profile, record, log))) fs.unlinkSync(file);
    }
  } catch (error) {
    log.error('cannot look for interrupted sends', { reason: errorMessage(error) });
  }
}

/** Resolves with whether the record has served its purpose. */
async function settle(profile: Profile, record: DraftRecord & { accepted: boolean }, log: Log): Promise<boolean> {
  let file = findDraft(record.directory, record.ino);
  if (isStillBeingSent(profile, file)) return false;
  if (!record.accepted) {
    // The client got no 250, so it will try again.
    if (file !== undefined) await rememberFailure(profile, record.key, file);
    return true;
  }
  if (file !== undefined) file = await keepDraft(profile, file);
  const reason = 'The server was interrupted while it was sending it, and nothing will send it again.';
  return reportOnDraft(
    profile,
    { file, subject: record.subject },
    'Your message may not have been sent',
    [reason],
    log,
  );
}

/** Whether a command has outlived the worker: a send that names the draft, or a sendmail that reads our copy. */
function isStillBeingSent(profile: Profile, draft: string | undefined): boolean {
  const copies = path.join(fs.realpathSync(profile.mhDirectory), TEMPORARY_PREFIX);
  const isSending = (pid: number): boolean =>
    fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').endsWith(`\0${draft}\0`) ||
    fs.readlinkSync(`/proc/${pid}/fd/0`).startsWith(copies);
  // A process may just have ended, or not be ours to look into.
  return ownProcesses().some((pid) => ifPossible(() => isSending(pid)));
}
