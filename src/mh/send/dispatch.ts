// The built-in send's core: gives a message to exactly its envelope's recipients.
import os from 'node:os';
import type { Profile } from '../../config/profile.ts';
import { errorMessage } from '../../system/errors.ts';
import { groupBy } from '../../system/group-by.ts';
import { folderPath } from '../folder.ts';
import { type Header, parseHeader } from '../header.ts';
import { deliver } from '../new-message.ts';
import { localAddress } from '../notice.ts';
import { sendBySendmail } from './by-sendmail.ts';
import { sendBySmtp } from './by-smtp.ts';
import { type Envelope, isCarriable, type Rejection, SendError } from './envelope.ts';
import { chunksOf, type Outgoing } from './outgoing.ts';
import { chooseTransport, NO_TRANSPORT, type Transport } from './transport.ts';

/** The user's own inbox, or a transport. Undefined where there is no way. */
export type Route = 'inbox' | Transport | undefined;

/** Gives the same object for all recipients that leave together. There is no header until the message is in. */
export type Router = (address: string, header?: Header) => Route;

export function isOwnAddress(profile: Profile, address: string): boolean {
  const { name } = profile.account;
  const own = [localAddress(profile), name, `${name}@localhost`, `${name}@${os.hostname()}`];
  return own.some((each) => each.toLowerCase() === address.toLowerCase());
}

export function defaultRouter(profile: Profile, env?: NodeJS.ProcessEnv): Router {
  const transport = chooseTransport(profile, env);
  return (address) => (isOwnAddress(profile, address) ? 'inbox' : transport);
}

/**
 * Throws a SendError if nobody got the message, so that it can be sent again without harm. Otherwise it resolves
 * with the recipients who did not.
 */
export async function dispatch(
  profile: Profile,
  envelope: Envelope,
  message: Outgoing,
  router: Router,
): Promise<Rejection[]> {
  if (envelope.to.length === 0) throw new SendError('the message has no recipient', true);
  const unfit = [...envelope.to, envelope.from || 'none'].find((address) => !isCarriable(address));
  if (unfit !== undefined) throw new SendError(`"${unfit}" is not an address`, true);

  const header = parseHeader(message.head);
  const groups = groupBy(envelope.to, (address) => {
    const route = router(address, header);
    if (route === undefined) throw new SendError(`${address}: ${NO_TRANSPORT}`);
    return route;
  });
  // The inbox comes last. It is the least likely to fail, and a retry must not fill it with copies.
  const ordered = [...groups].sort(([a], [b]) => Number(a === 'inbox') - Number(b === 'inbox'));

  const rejections: Rejection[] = [];
  for (const [index, [route, to]] of ordered.entries()) {
    try {
      if (route === 'inbox') await deliver(profile, folderPath(profile, profile.settings.inbox), chunksOf(message));
      else if (route.kind === 'sendmail') await sendBySendmail(profile, route.program, { ...envelope, to }, message);
      else rejections.push(...(await sendBySmtp(profile, route, { ...envelope, to }, message)));
    } catch (error) {
      if (index === 0) throw error instanceof SendError ? error : new SendError(errorMessage(error));
      rejections.push(...to.map((address) => ({ address, reason: errorMessage(error) })));
    }
  }
  return rejections;
}
