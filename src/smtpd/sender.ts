// Who sends a user's submissions.
import type { Profile } from '../config/profile.ts';
import type { Header } from '../mh/header.ts';
import { type Command, findCommand, isMmh } from '../mh/run/find-command.ts';
import { defaultRouter, type Router } from '../mh/send/dispatch.ts';
import { isCarriable, isPlainAddress } from '../mh/send/envelope.ts';
import { NO_TRANSPORT, nmhTransportSettings, SENDMAILS } from '../mh/send/transport.ts';
import type { OutgoingTargets } from '../rules/outgoing.ts';
import { SmtpError } from './channel.ts';

export type Sender = { kind: 'built-in'; router: Router } | MhSender;

export interface MhSender {
  kind: 'mh';
  /** Undefined where the draft is only kept, for the user's own send. */
  command: Command | undefined;
  dialect: 'nmh' | 'mmh';
  /** The field for recipients whom the header must not name. */
  blindField: 'Dcc' | 'Bcc';
  /** The program that nmh is known to pipe to. It gets the envelope from us. */
  sendmail: string | undefined;
  /** The built-in send, for mail that MH's cannot deliver as it is. A sendproc of the user's own is never bypassed. */
  fallback: Router | undefined;
  /** A message with a recipient whom one of these takes goes by the built-in send. */
  targets: OutgoingTargets | undefined;
}

export function chooseSender(profile: Profile, targets?: OutgoingTargets): Sender {
  const { sendproc, relay, mhPath } = profile.settings;
  // Whoever names a relay and no command wants the relay used.
  const prefersRelay = relay !== undefined && mhPath === undefined && profile.origins.sendproc === undefined;
  const command = sendproc && findCommand(profile, prefersRelay ? ['builtin'] : sendproc, 'send', 'sendproc');
  if (command && command.file === undefined) {
    const rest = defaultRouter(profile);
    return { kind: 'built-in', router: targets?.before(rest) ?? rest };
  }

  const dialect = command && isMmh(command) ? 'mmh' : 'nmh';
  // nmh refuses Dcc when it pipes to sendmail, and without knowing its transport we must expect that.
  const nmh = nmhTransportSettings(profile);
  const knowsDcc = dialect === 'mmh' || /smtp$|^sendmail$/.test(nmh.mts ?? '');
  const isMhSend = command?.name === 'send';
  const pipes = isMhSend && dialect === 'nmh' && nmh.mts === 'sendmail/pipe' && !nmh.nmhOnly;
  const sendmail = pipes ? (nmh.sendmail ?? SENDMAILS[0]) : undefined;
  const piped = sendmail === undefined ? undefined : ({ kind: 'sendmail', program: sendmail } as const);
  const router = isMhSend ? defaultRouter(profile) : undefined;
  const fallback: Router | undefined = router && ((address) => router(address) ?? piped);
  return { kind: 'mh', command, dialect, blindField: knowsDcc ? 'Dcc' : 'Bcc', sendmail, fallback, targets };
}

/** Who sends this message. Throws the reply for one that the rules would split between a relay and a sendproc. */
export function senderFor(sender: Sender, recipients: readonly string[], header: Header): Sender {
  if (sender.kind === 'built-in' || !sender.targets) return sender;
  const { targets, fallback } = sender;
  if (!recipients.some((address) => targets.takes(address, header))) return sender;
  const router = targets.before(fallback ?? (() => undefined));
  const stranded = recipients.find((address) => router(address, header) === undefined);
  if (stranded === undefined) return { kind: 'built-in', router };
  const remedy = 'send it a message of its own, or add an outgoing Default target to the rules';
  throw new SmtpError(554, `5.7.1 the built-in send has no way to ${stranded}; ${remedy}`);
}

export function takesAnyPlainAddress(sender: Sender): boolean {
  return sender.kind === 'mh' && sender.targets === undefined;
}

/** Throws the reply for a recipient whom the message could not reach. */
export function checkRecipient(sender: Sender, address: string): void {
  if (!isCarriable(address)) throw new SmtpError(553, '5.1.3 that is not an address');
  if (sender.kind === 'built-in') {
    if (sender.router(address) === undefined) throw new SmtpError(550, `5.7.1 ${NO_TRANSPORT}`);
  } else if (sender.targets?.takes(address)) {
    const route = sender.targets.before(() => undefined)(address);
    if (route === undefined) throw new SmtpError(550, '5.7.1 the relay of its target in the rules is "none"');
  } else if (!isPlainAddress(address) && sender.fallback?.(address) === undefined) {
    throw new SmtpError(553, '5.1.3 MH could misread this address; it needs "sendproc: builtin" and a relay');
  }
}
