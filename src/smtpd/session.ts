// A logged-in SMTP session in the user's worker.
import type net from 'node:net';
import type { Ending } from '../daemon/messages.ts';
import type { Session } from '../daemon/worker/worker.ts';
import { type Envelope, isCarriable } from '../mh/send/envelope.ts';
import { findOutgoingTargets } from '../rules/presence.ts';
import { errorCode, errorMessage } from '../system/errors.ts';
import { noteSpentBuffer } from '../system/memory.ts';
import { type Reply, type Request, readFrames, SmtpError, writeFrame } from './channel.ts';
import { reportInterruptedSends } from './in-flight.ts';
import { checkRecipient, chooseSender, type Sender, takesAnyPlainAddress } from './sender.ts';
import { Submission } from './submission.ts';

export async function serveSubmissions(socket: net.Socket, session: Session): Promise<Ending> {
  const { profile, log, signal } = session;
  const counts = { submitted: 0, rejected: 0, octets: 0 };
  await reportInterruptedSends(profile, log);
  const targets = await findOutgoingTargets(profile, (reason) => log.warn('no rule was applied', { reason }));
  let chosen: Sender | undefined;
  const sender = (): Sender => {
    chosen ??= chooseSender(profile, targets);
    return chosen;
  };
  let submission: Submission | undefined;
  /** Why the message on its way cannot be taken. The rest of it is read and dropped. */
  let failure: unknown;
  let committing = false;
  const stopIfIdle = (): void => {
    if (signal.aborted && !committing) socket.destroySoon();
  };

  async function commit(): Promise<Reply> {
    committing = true;
    try {
      if (!submission || failure) throw failure ?? new Error('there is no message');
      const text = await submission.commit();
      counts.submitted++;
      counts.octets += submission.octets;
      if (profile.settings.logLogins) log.info('submitted', { ...submission.describe(), result: text });
      return { code: 250, text: `2.0.0 ${text}` };
    } catch (error) {
      counts.rejected++;
      log.warn('submission failed', { ...submission?.describe(), reason: errorMessage(error) });
      return replyTo(error);
    } finally {
      committing = false;
    }
  }

  function discard(): void {
    submission?.discard();
    [submission, failure] = [undefined, undefined];
  }

  async function handle(frame: Request | Buffer): Promise<Reply | undefined> {
    if (Buffer.isBuffer(frame)) {
      if (!failure) await submission?.write(frame);
      noteSpentBuffer(frame);
      return undefined;
    }
    if (frame.type === 'recipient') return recipientReply(sender, frame.address);
    if (frame.type === 'abort') {
      counts.rejected++;
      log.warn('submission failed', { ...submission?.describe(), reason: 'larger than max-message-size' });
    }
    const reply = frame.type === 'commit' ? await commit() : undefined;
    discard();
    if (frame.type === 'begin') submission = new Submission(session, sender(), checkedEnvelope(frame.envelope));
    return reply;
  }

  signal.addEventListener('abort', stopIfIdle);
  stopIfIdle();
  try {
    for await (const frame of readFrames<Request>(socket)) {
      if (signal.aborted) break;
      try {
        const reply = await handle(frame);
        if (reply) writeFrame(socket, reply);
      } catch (error) {
        submission?.discard();
        failure = error;
      }
      stopIfIdle();
    }
  } catch {
    // The front is gone, or we closed the channel ourselves.
  } finally {
    signal.removeEventListener('abort', stopIfIdle);
    discard();
    socket.destroy();
  }
  return { reason: signal.aborted ? 'server stopping' : 'session over', counts };
}

function checkedEnvelope({ from, to }: Envelope): Envelope {
  if (to.length > 0 && [from || 'none', ...to].every(isCarriable)) return { from, to };
  throw new SmtpError(553, '5.1.3 an address in the envelope is malformed');
}

function recipientReply(sender: () => Sender, address: string): Reply {
  try {
    checkRecipient(sender(), address);
    return { code: 250, text: '2.1.5 accepted', forAnyPlain: takesAnyPlainAddress(sender()) };
  } catch (error) {
    return replyTo(error);
  }
}

/** An error that we do not know may pass, so it is never a permanent failure. */
function replyTo(error: unknown): Reply {
  if (error instanceof SmtpError) return { code: error.responseCode, text: error.message };
  const full = errorCode(error) === 'ENOSPC' || errorCode(error) === 'EDQUOT';
  return full
    ? { code: 452, text: '4.3.1 there is no room on the disk' }
    : { code: 451, text: `4.3.0 ${errorMessage(error)}` };
}
