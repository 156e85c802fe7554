// reportmail: a last message that lists the others. It exists only for the session, and is never stored.
import { randomUUID } from 'node:crypto';
import type { Profile } from '../config/profile.ts';
import { messagePath } from '../mh/folder.ts';
import { composeNotice } from '../mh/notice.ts';
import { type MessageInfo, type MessageTable, messageSize } from '../pop3/index.ts';
import { oneLine } from '../system/text.ts';
import type { Offer } from './offer.ts';

export interface Report extends MessageInfo {
  content: Buffer;
}

export function makeReport(profile: Profile, offered: Offer): Report | undefined {
  const { reportmail } = profile.settings;
  if (reportmail !== 'any' && reportmail !== (offered.length > 0 ? 'mail' : 'nomail')) return undefined;
  const count = `${offered.length || 'no'} message${offered.length === 1 ? '' : 's'}`;
  const lines = Array.from({ length: offered.length }, (_, index) => {
    const { folder, message } = offered.at(index);
    return `${oneLine(messagePath(folder.directory, message.number))} ${message.size}`;
  });
  const body =
    offered.length > 0 ? ['The path of each message, and its size in octets:', '', ...lines] : ['You have no mail.'];
  const content = composeNotice(profile, `Mail report: ${count}`, body);
  // Each report is new mail, or a client that remembers UIDs would fetch only the first.
  return { content, size: messageSize(content), uid: `report-${randomUUID()}` };
}

export function withReport(offer: Offer, report: Report): MessageTable {
  return {
    length: offer.length + 1,
    size: (index) => (index < offer.length ? offer.size(index) : report.size),
    uid: (index) => (index < offer.length ? offer.uid(index) : report.uid),
  };
}
