// One message, from its first byte to a draft on disk, and on to whoever sends it.
import { createHash, type Hash } from 'node:crypto';
import fs from 'node:fs';
import type { Session } from '../daemon/worker/worker.ts';
import { type Header, HeaderCollector, parseHeader, rawValues } from '../mh/header.ts';
import type { NewMessage } from '../mh/new-message.ts';
import { localAddress } from '../mh/notice.ts';
import { type Envelope, isPlainAddress } from '../mh/send/envelope.ts';
import { formatEnvelope } from '../mh/send/kept-envelope.ts';
import { chunksOf, scratchFile } from '../mh/send/outgoing.ts';
import type { LogFields } from '../system/log.ts';
import { SmtpError } from './channel.ts';
import { commitDraft, type Draft, startDraft } from './drafts.ts';
import { removeEarlierTry, retryKey } from './failed-drafts.ts';
import { type InFlight, recordInFlight } from './in-flight.ts';
import { LfConverter } from './line-ends.ts';
import { writeMhHeader } from './mh-header.ts';
import { type Sender, senderFor } from './sender.ts';
import { sendAndReport } from './sending.ts';

/** With the largest envelope before it, a header still fits what header.ts reads. */
export const MAX_SUBMITTED_HEADER_BYTES = 256 * 1024;

interface Started {
  header: Header;
  draft: NewMessage;
  /** Where the client's body starts in the draft. */
  bodyOffset: number;
  /** The client's Message-ID, or else a running digest of the message. */
  identity: string | Hash;
}

export class Submission {
  octets = 0;
  private readonly session: Session;
  private readonly envelope: Envelope;
  private sender: Sender;
  private readonly lineEnds = new LfConverter();
  private readonly collector = new HeaderCollector();
  private started: Started | undefined;
  private hasNul = false;

  constructor(session: Session, sender: Sender, envelope: Envelope) {
    this.session = session;
    this.sender = sender;
    this.envelope = envelope;
  }

  describe(): LogFields {
    return { from: this.envelope.from || '<>', recipients: this.envelope.to.length, octets: this.octets };
  }

  write(chunk: Buffer): Promise<void> {
    this.octets += chunk.length;
    return this.store(this.lineEnds.convert(chunk));
  }

  private async store(bytes: Buffer): Promise<void> {
    this.hasNul ||= bytes.includes(0);
    if (this.started) {
      this.started.draft.write(bytes);
      if (typeof this.started.identity !== 'string') this.started.identity.update(bytes);
      return;
    }
    const header = this.collector.push(bytes);
    if (header) await this.start(header);
  }

  /** Opens the draft, with the header that its sender needs and whatever has come of the body. */
  private async start(header: Header): Promise<Started> {
    const { profile } = this.session;
    if (header.end > MAX_SUBMITTED_HEADER_BYTES || header.malformed?.includes('header is over')) {
      throw new SmtpError(552, `5.3.4 the header is larger than ${MAX_SUBMITTED_HEADER_BYTES} bytes`);
    }
    this.sender = senderFor(this.sender, this.envelope.to, header);
    let head: Buffer | undefined;
    if (this.sender.kind === 'mh') {
      const attachField = profile.mhEntries.get('attachment-header');
      const forMh = await writeMhHeader(header, this.envelope, this.sender, localAddress(profile), attachField);
      if (forMh.faithful || !this.fallBack()) head = forMh.bytes;
      if (head && !this.envelope.to.every(isPlainAddress))
        throw new SmtpError(554, '5.1.3 MH could misread a recipient');
    }
    head ??= this.unchangedHead(header);
    const draft = await startDraft(profile);
    const identity = rawValues(header, 'Message-ID')[0] || createHash('sha256').update(header.bytes);
    this.started = { header, draft, bodyOffset: head.length, identity };
    draft.write(Buffer.concat([head, header.bytes.subarray(bodyStartOf(header))]));
    return this.started;
  }

  /** The envelope and the client's own header, for the built-in send. */
  private unchangedHead(header: Header): Buffer {
    // A first line that starts with a space would continue the envelope's field, and so could name a recipient.
    if (/^[ \t]/.test(header.bytes.toString('latin1', 0, 1))) {
      throw new SmtpError(554, '5.6.0 the message starts with a space, and so has no header');
    }
    const head = Buffer.concat([formatEnvelope(this.envelope), header.bytes.subarray(0, bodyStartOf(header))]);
    if (parseHeader(head).end < head.length - 1) throw new SmtpError(552, '5.5.3 too many recipients');
    return head;
  }

  /** Turns to the built-in send, if that can reach every recipient. */
  private fallBack(): boolean {
    const router = this.sender.kind === 'mh' ? this.sender.fallback : undefined;
    if (!router || this.envelope.to.some((address) => router(address) === undefined)) return false;
    this.sender = { kind: 'built-in', router };
    return true;
  }

  /** nmh's post ends a message at a NUL byte and reports success. */
  private async avoidMh(started: Started): Promise<void> {
    if (!this.fallBack()) {
      throw new SmtpError(554, '5.6.1 the message holds a NUL byte, where MH would cut it; encode it in base64');
    }
    const old = started.draft;
    const fd = fs.openSync(old.temporary, 'r');
    try {
      started.draft = await startDraft(this.session.profile);
      const head = this.unchangedHead(started.header);
      for (const chunk of chunksOf({ head, fd, bodyStart: started.bodyOffset })) started.draft.write(chunk);
    } finally {
      fs.closeSync(fd);
      old.abort();
    }
  }

  /** Resolves with the text of the 250, and rejects with the failure. */
  async commit(): Promise<string> {
    const { profile } = this.session;
    await this.store(this.lineEnds.end());
    const started = this.started ?? (await this.start(this.collector.end()));
    if (this.hasNul && this.sender.kind === 'mh' && this.sender.command?.name === 'send') await this.avoidMh(started);

    const { identity, header } = started;
    const key = retryKey(typeof identity === 'string' ? identity : identity.digest('hex'), this.envelope);
    const subject = rawValues(header, 'Subject')[0] ?? '';
    const fd = fs.openSync(started.draft.temporary, 'r');
    let original = { head: header.bytes.subarray(0, bodyStartOf(header)), fd, bodyStart: started.bodyOffset };
    let inFlight: InFlight | undefined;
    let draft: Draft;
    try {
      // A sendproc of the user's own may rewrite the draft in place.
      const isOwnProgram = this.sender.kind === 'mh' && this.sender.command && this.sender.command.name !== 'send';
      if (isOwnProgram && profile.settings.sentFolder !== undefined) {
        original = { head: Buffer.alloc(0), fd: await scratchFile(profile, chunksOf(original)), bodyStart: 0 };
      }
      const { directory } = started.draft;
      inFlight = await recordInFlight(profile, { directory, ino: fs.fstatSync(fd).ino, key, subject });
      draft = await commitDraft(profile, started.draft);
    } catch (error) {
      inFlight?.end(true);
      for (const each of new Set([fd, original.fd])) fs.closeSync(each);
      throw error;
    }
    try {
      removeEarlierTry(profile, key, draft.file);
    } catch {
      // One draft too many is no reason to hold up the mail.
    }
    const { envelope } = this;
    return sendAndReport(this.session, this.sender, { ...draft, fd, envelope, key, subject, original, inFlight });
  }

  /** Removes what there is of a message that was not committed. */
  discard(): void {
    this.started?.draft.abort();
  }
}

/** Only an empty line parts header and body. A line of dashes is MH's way to, and from a client it is text. */
function bodyStartOf({ bytes, end, bodyStart }: Header): number {
  return bytes[end] === 10 ? bodyStart : end;
}
