// Sends a draft that is on disk, and tells the user what became of it: in the reply, or later in the inbox.
import fs from 'node:fs';
import type { Session } from '../daemon/worker/worker.ts';
import { folderPath, messagePath } from '../mh/folder.ts';
import { deliver } from '../mh/new-message.ts';
import { startJob } from '../mh/run/job.ts';
import { sendDraft } from '../mh/send/draft.ts';
import { type Envelope, type Rejection, SendError } from '../mh/send/envelope.ts';
import { chunksOf, type Outgoing } from '../mh/send/outgoing.ts';
import { errorMessage } from '../system/errors.ts';
import { SmtpError } from './channel.ts';
import { type Draft, keepDraft, keepUnfiled } from './drafts.ts';
import { rememberFailure } from './failed-drafts.ts';
import type { InFlight } from './in-flight.ts';
import { reportOnDraft } from './notices.ts';
import type { Sender } from './sender.ts';
import { runSendproc } from './sendproc.ts';

export interface Stored extends Draft {
  /** The draft, open, so that it survives whatever the sender does to its name. */
  fd: number;
  envelope: Envelope;
  key: string;
  /** As the client wrote it. */
  subject: string;
  /** The message as the client wrote it. */
  original: Outgoing;
  inFlight: InFlight;
}

/** Resolves with the text of the 250, or rejects with the failure. It releases the draft when sending is over. */
export async function sendAndReport(session: Session, sender: Sender, draft: Stored): Promise<string> {
  const { profile, log } = session;
  const finish = (userWasTold: boolean): void => {
    draft.inFlight.end(userWasTold);
    draft.release();
    for (const fd of new Set([draft.fd, draft.original.fd])) fs.closeSync(fd);
  };
  let work: (alive: () => void) => Promise<Rejection[]>;
  if (sender.kind === 'built-in') {
    work = () => sendDraft(profile, draft.file, sender.router);
  } else if (sender.command) {
    const { command } = sender;
    work = (alive) => runSendproc(profile, sender, command, draft, { log, alive });
  } else {
    finish(true);
    return 'kept as a draft';
  }

  const keep = (): Promise<string> => keepDraft(profile, draft.file, draft.fd);
  const tell = async (heading: string, reasons: string[]): Promise<boolean> =>
    reportOnDraft(profile, { ...draft, file: await keep().catch(() => undefined) }, heading, reasons, log);
  async function conclude(rejections: Rejection[]): Promise<{ text: string; userWasTold: boolean }> {
    const aboutCopy = await fileSentCopy(session, draft);
    if (rejections.length === 0) return { text: `sent${aboutCopy}`, userWasTold: true };
    const reasons = rejections.map(({ address, reason }) => `${address}: ${reason}`);
    const text = `sent, but not to ${rejections.length} of the recipients; see your inbox${aboutCopy}`;
    return { text, userWasTold: await tell('Your message did not reach everyone', reasons) };
  }

  const job = startJob(profile.settings.sendTimeout, work);
  const accept = (): Promise<boolean> =>
    draft.inFlight.markAccepted().then(
      () => true,
      () => false,
    );
  let rejections: Rejection[] | undefined;
  try {
    rejections = await job.inTime;
    // Without a record on disk, nobody would be told if we died, so the client must wait for the result.
    if (!rejections && !(await accept())) rejections = await job.done;
  } catch (error) {
    await keep()
      .then((file) => rememberFailure(profile, draft.key, file))
      .catch(() => {});
    finish(true);
    const permanent = error instanceof SendError && error.permanent;
    throw new SmtpError(permanent ? 554 : 451, `${permanent ? '5.0.0' : '4.3.0'} not sent: ${errorMessage(error)}`);
  }
  if (rejections) {
    const { text, userWasTold } = await conclude(rejections);
    if (!userWasTold) await accept();
    finish(userWasTold);
    return text;
  }
  void job.done
    .then(
      async (late) => (await conclude(late)).userWasTold,
      (error) => tell('Your message was not sent', [errorMessage(error)]),
    )
    .then(finish);
  return 'stored, and still being sent; a failure will be reported in your inbox';
}

/** Files the copy for sent-folder. It resolves with words for the reply if that fails, and does not reject. */
async function fileSentCopy({ profile, log }: Session, draft: Stored): Promise<string> {
  const { sentFolder, inbox } = profile.settings;
  if (sentFolder === undefined) return '';
  const fileIn = async (folder: string): Promise<string> => {
    const directory = folderPath(profile, folder);
    return messagePath(directory, await deliver(profile, directory, chunksOf(draft.original), { unseen: false }));
  };
  try {
    await fileIn(sentFolder);
    return '';
  } catch (error) {
    const file = await fileIn(inbox)
      .catch(() => keepUnfiled(draft.file, draft.fd))
      .catch(() => undefined);
    const reason = `+${sentFolder}: ${errorMessage(error)}`;
    await reportOnDraft(profile, { ...draft, file }, 'Your message was sent, but not filed', [reason], log);
    return `; not filed in ${reason}`;
  }
}
