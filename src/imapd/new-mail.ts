// Takes in new mail for as long as a client is connected: when the maildrop changes, and every inc-interval.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import type { Session } from '../daemon/worker/worker.ts';
import { planInc } from '../incoming/incproc.ts';
import { takeInMail } from '../incoming/intake.ts';
import { ensureDirectory } from '../mh/folder.ts';
import { maildropPath, readMtsConf } from '../mh/mts-conf.ts';
import { announce } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import { holdFolder } from './open-folders.ts';

/** A delivery raises several events. */
const GATHER_MS = 10;
/** The pause after a run that left mail in the maildrop, so that an incproc which touches it does not spin. */
const PAUSE_MS = 1000;

/** The user's sessions. The latest has the latest settings. */
const sessions: Session[] = [];
let watch: MaildropWatch | undefined;

/** Takes in the mail that is waiting, and then all that comes until `ended` aborts. */
export async function followNewMail(session: Session, ended: AbortSignal): Promise<void> {
  sessions.push(session);
  ended.addEventListener('abort', () => {
    sessions.splice(sessions.indexOf(session), 1);
    if (watch?.session === session) watch = watch.passTo(sessions.at(-1));
  });
  // Before the run, so that no delivery falls between the two.
  watch?.close();
  watch = new MaildropWatch(session);
  await markNewMail(session);
  await takeIn(session);
}

function takeIn(session: Session): Promise<void> {
  return takeInMail({ ...session, beforeSorting: () => markNewMail(session) });
}

/**
 * For a user with no Unseen-Sequence, an announcement marks as unread what has come since the one before. That must
 * be done before the pick file or a rule takes a message out of the inbox.
 */
async function markNewMail({ profile, log }: Session): Promise<void> {
  if (profile.settings.unseenSequence !== undefined) return;
  const { folder, release } = holdFolder(profile, profile.settings.inbox, log);
  // SELECT meets a fault again, and reports it.
  await ensureDirectory(profile, folder.directory)
    .then(() => announce(folder, { quick: true }))
    .catch(() => {});
  release();
}

class MaildropWatch {
  session: Session;
  private readonly maildrop: string | undefined;
  private readonly poll: NodeJS.Timeout | undefined;
  private watchers: fs.FSWatcher[] = [];
  private timer: NodeJS.Timeout | undefined;
  private state: 'waiting' | 'running' | 'closed' = 'waiting';
  /** How the maildrop was when the last run began. */
  private tried: string | undefined;

  constructor(session: Session) {
    const { profile } = session;
    const { incproc, incInterval } = profile.settings;
    this.session = session;
    if (incproc === undefined) return;
    this.maildrop = findMaildrop(profile);
    if (incInterval > 0) this.poll = setInterval(() => void this.look(true), incInterval * 1000).unref();
    this.watchAnew();
    this.tried = describeMail(this.maildrop);
  }

  /** Its timer runs on, so that sessions which come and go do not put off the next poll. */
  passTo(session: Session | undefined): MaildropWatch | undefined {
    if (!session) return void this.close();
    this.session = session;
    // A session that was revoked has not looked at what came since.
    this.lookIn(GATHER_MS);
    return this;
  }

  close(): void {
    this.state = 'closed';
    clearInterval(this.poll);
    clearTimeout(this.timer);
    for (const watcher of this.watchers) watcher.close();
  }

  /** The maildrop may be made, replaced or removed at any time. Where nothing can be watched, the poll remains. */
  private watchAnew(): void {
    const { maildrop, watchers } = this;
    if (maildrop === undefined) return;
    const targets = [[path.dirname(maildrop), path.basename(maildrop)], [maildrop], [path.join(maildrop, 'new')]];
    this.watchers = targets.flatMap(([target, only]) => {
      try {
        return fs
          .watch(target, { persistent: false }, (_event, name) => (!only || name === only) && this.lookIn(GATHER_MS))
          .on('error', () => {});
      } catch {
        return [];
      }
    });
    for (const watcher of watchers) watcher.close();
  }

  private lookIn(delayMs: number): void {
    if (this.state === 'waiting') this.timer ??= setTimeout(() => void this.look(false), delayMs).unref();
  }

  private async look(isPoll: boolean): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.state !== 'waiting' || this.session.signal.aborted) return;
    this.watchAnew();
    const mail = describeMail(this.maildrop);
    if (!isPoll && (mail === undefined || mail === this.tried)) return;
    this.tried = mail;
    this.state = 'running';
    try {
      if (planInc(this.session.profile)) await takeIn(this.session);
    } catch (error) {
      this.session.log.warn('new mail was not incorporated and sorted', { reason: errorMessage(error) });
    }
    if (this.state !== 'running') return;
    this.state = 'waiting';
    if (describeMail(this.maildrop) !== undefined) this.lookIn(PAUSE_MS);
  }
}

function findMaildrop(profile: Profile): string | undefined {
  try {
    return maildropPath(profile, readMtsConf());
  } catch {
    // incproc meets the same fault, and reports it.
    return undefined;
  }
}

/** A text that changes with each delivery. Undefined while no new mail is to be seen. */
function describeMail(maildrop: string | undefined): string | undefined {
  if (maildrop === undefined) return undefined;
  try {
    const stats = fs.statSync(maildrop);
    if (stats.isDirectory()) return fs.readdirSync(path.join(maildrop, 'new')).join('/') || undefined;
    return stats.size === 0 ? undefined : `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
  } catch {
    return undefined;
  }
}
