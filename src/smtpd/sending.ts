// Sends a draft that is on disk, and tells the user what became of it: in the reply, or later in the inbox.
import type { Profile } from '../config/profile.ts';
import type { Session } from '../daemon/worker/worker.ts';
import { folderPath } from '../mh/folder.ts';
import { loadHeaderDecoder } from '../mh/header-text.ts';
import { deliver } from '../mh/new-message.ts';
import { composeNotice } from '../mh/notice.ts';
import type { Command } from '../mh/run/find-command.ts';
import { startJob } from '../mh/run/job.ts';
import { describeFailure, runCommand } from '../mh/run/run-command.ts';
import { sendDraft } from '../mh/send/draft.ts';
import { type Rejection, SendError } from '../mh/send/envelope.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { oneLine } from '../system/text.ts';
import { SmtpError } from './channel.ts';
import type { Draft } from './drafts.ts';
import { rememberFailure } from './failed-drafts.ts';
import type { Sender } from './sender.ts';

interface Stored extends Draft {
  key: string;
  /** As the client wrote it. */
  subject: string;
}

/** Resolves with the text of the 250, or rejects with the failure. It releases the draft when sending is over. */
export async function sendAndReport({ profile, log }: Session, sender: Sender, draft: Stored): Promise<string> {
  let work: (alive: () => void) => Promise<Rejection[]>;
  if (sender.kind === 'built-in') {
    work = () => sendDraft(profile, draft.file, sender.router);
  } else if (sender.command) {
    const { command, dialect } = sender;
    work = (alive) => runSendproc(profile, command, dialect, draft.file, log, alive);
  } else {
    draft.release();
    return 'kept as a draft';
  }

  const job = startJob(profile.settings.sendTimeout, work);
  const tell = (heading: string, reasons: string[]): Promise<void> => notify(profile, draft, heading, reasons, log);
  const reportRejections = (rejections: Rejection[]): Promise<void> | undefined =>
    rejections.length === 0
      ? undefined
      : tell(
          'Your message did not reach everyone',
          rejections.map(({ address, reason }) => `${address}: ${reason}`),
        );

  let rejections: Rejection[] | undefined;
  try {
    rejections = await job.inTime;
  } catch (error) {
    await rememberFailure(profile, draft.key, draft.file).catch(() => {});
    draft.release();
    const permanent = error instanceof SendError && error.permanent;
    throw new SmtpError(permanent ? 554 : 451, `${permanent ? '5.0.0' : '4.3.0'} not sent: ${errorMessage(error)}`);
  }
  if (rejections) {
    draft.release();
    await reportRejections(rejections);
    return rejections.length === 0 ? 'sent' : `sent, but not to ${rejections.length} of the recipients; see your inbox`;
  }
  void job.done
    .finally(draft.release)
    .then(reportRejections, (error) => tell('Your message was not sent', [errorMessage(error)]));
  return 'stored, and still being sent; a failure will be reported in your inbox';
}

// What post prints for a 5xx reply to an address or to the message, and for an address that it cannot parse.
const PLAINLY_PERMANENT = /\[(USER|PARM|RPLY)\] 5(?!3[0458])\d\d|^post: .*(illegal|no addressees|bad address)/m;

async function runSendproc(
  profile: Profile,
  command: Command,
  dialect: 'nmh' | 'mmh',
  file: string,
  log: Log,
  alive: () => void,
): Promise<Rejection[]> {
  // -mime keeps attachments whole in a Bcc copy. -nopush keeps send in the foreground, where it can report.
  const switches = command.name === 'send' && dialect === 'nmh' ? ['-msgid', '-mime', '-nopush', '-nodraftfolder'] : [];
  const outcome = await runCommand(profile, command, [...command.args, ...switches, file], {
    timeoutSeconds: 0,
    log,
    alive,
  }).done;
  if (outcome.status === 0) return [];
  throw new SendError(describeFailure(outcome), PLAINLY_PERMANENT.test(outcome.output));
}

async function notify(profile: Profile, draft: Stored, heading: string, reasons: string[], log: Log): Promise<void> {
  log.warn(heading.replace('Your', 'a'), { draft: draft.file, reason: reasons.join('; ') });
  try {
    const subject = oneLine((await loadHeaderDecoder())(draft.subject), 200);
    const aside =
      profile.settings.draftFolder === undefined ? ', or beside it as draft.unsent-* once you send another' : '';
    const notice = composeNotice(profile, heading, [
      `${heading}. Its subject is "${subject}".`,
      '',
      ...reasons.map((reason) => `  ${oneLine(reason, 300)}`),
      '',
      `It is kept in ${draft.file}${aside}.`,
    ]);
    await deliver(profile, folderPath(profile, profile.settings.inbox), [notice]);
  } catch (error) {
    log.error('cannot put a notice in the inbox', { reason: errorMessage(error) });
  }
}
