// Mail from the server to its user.
import { randomUUID } from 'node:crypto';
import type { Profile } from '../config/profile.ts';
import { serverName } from '../config/server-config.ts';

/** RFC 5322 §3.3. */
export function formatDate(date: Date): string {
  const [weekday, month, day, year, time, zone] = date.toString().split(' ');
  return `${weekday}, ${day} ${month} ${year} ${time} ${zone.slice(3)}`;
}

export function newMessageId(profile: Profile): string {
  return `<${randomUUID()}@${serverName(profile.settings)}>`;
}

/** The user's address on this host. An account may be named like an address already. */
export function localAddress({ account, settings }: Profile): string {
  return account.name.includes('@') ? account.name : `${account.name}@${serverName(settings)}`;
}

/** `subject` is our own ASCII text. Whatever came from elsewhere goes in the body. */
export function composeNotice(profile: Profile, subject: string, body: readonly string[]): Buffer {
  const header = [
    `From: mhpopd <MAILER-DAEMON@${serverName(profile.settings)}>`,
    `To: ${localAddress(profile)}`,
    `Subject: ${subject}`,
    `Date: ${formatDate(new Date())}`,
    `Message-ID: ${newMessageId(profile)}`,
    'Auto-Submitted: auto-generated',
    'MIME-Version: 1.0',
    'Content-Type: text/plain; charset=utf-8',
    'Content-Transfer-Encoding: 8bit',
  ];
  return Buffer.from([...header, '', ...body, ''].join('\n'));
}
