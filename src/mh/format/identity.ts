// Who the user is in a listing, by nmh's rules.
import os from 'node:os';
import type { Profile } from '../../config/profile.ts';
import { findFullName } from '../../system/passwd.ts';
import { readMtsConf } from '../mts-conf.ts';
import { type Address, mailboxMatcher } from './addresses.ts';

export interface Identity {
  user: string;
  host: string;
  /** The real name, in quotes if an address would need them. */
  fullName: string;
  localMailbox: string;
  isMine(address: Address): boolean;
}

export function findIdentity({ account, settings, mhEntries }: Profile, env: NodeJS.ProcessEnv): Identity {
  const mts = readMtsConf(env);
  const user = account.name;
  const host = [mts.get('localname') || os.hostname(), mts.get('localdomain')].filter(Boolean).join('.');
  const name = env.SIGNATURE || (mhEntries.get('signature') ?? findFullName(user) ?? '');
  const needsQuotes = /[()<>@,;:."[\]\\]/.test(name) && !/^".*"$/.test(name);
  const fullName = needsQuotes ? `"${name.replaceAll('"', '\\"')}"` : name;

  // A Local-Mailbox takes the place of the user's address on this machine.
  const own = settings.localMailbox ?? `${user}@${host}, ${user}@${host}.*`;
  const isListed = mailboxMatcher(`${own}, ${mhEntries.get('alternate-mailboxes') ?? ''}`);
  const isLocalUser = (address: Address): boolean =>
    settings.localMailbox === undefined && address.host === '' && address.mbox.toLowerCase() === user.toLowerCase();
  return {
    user,
    host,
    fullName,
    localMailbox: settings.localMailbox ?? `${fullName} <${user}@${host}>`,
    isMine: (address) => isListed(address) || isLocalUser(address),
  };
}
