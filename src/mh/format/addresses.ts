// Addresses in the parts that mh-format names, with their comments and quotes.
import { type Address as Entry, parseAddressList } from '../../message/address-list.ts';
import { bytesToText } from '../../message/header-text.ts';

export interface Address {
  /** The display name, as written. */
  pers: string;
  /** The comments, with their parentheses. */
  note: string;
  mbox: string;
  host: string;
  /** The obsolete source route, as `@a,@b:`. */
  route: string;
  /** The group that it is in, as `name: `. */
  group: string;
}

const MAX_LENGTH = 16 * 1024;
const QUOTED_OR_COMMENT = /"(?:[^"\\]|\\.)*"?|\((?:[^()\\]|\\.|\([^()]*\))*\)?/g;
const isComment = (token: string): boolean => token.startsWith('(');
const BRACKETED = /^((?:"(?:[^"\\]|\\.)*"|[^"<])*)<(?:@[^:]*:)?([^>]*)/;

/** The mailboxes of a field, with groups flattened. Any text gives some result. */
export function parseAddresses(text: string): Address[] {
  const bytes = /[^ -~]/.test(text) ? Buffer.from(text).toString('latin1') : text;
  return parseAddressList(bytes.slice(0, MAX_LENGTH), MAX_LENGTH).flatMap((entry) =>
    'members' in entry ? entry.members.flatMap((each) => asWritten(each, `${entry.name}: `)) : asWritten(entry, ''),
  );
}

/** None for an empty entry, such as `<>`. */
function asWritten(entry: Entry, groupBytes: string): Address[] {
  const [written, route, group] = [entry.written, entry.route && `${entry.route}:`, groupBytes].map(bytesToText);
  const note = written.match(QUOTED_OR_COMMENT)?.filter(isComment).join(' ') ?? '';
  const plain = note === '' ? written : written.replace(QUOTED_OR_COMMENT, (token) => (isComment(token) ? '' : token));
  const [, pers = '', spec = plain] = BRACKETED.exec(plain)?.map((part) => part.trim()) ?? [];
  const [mbox, host = ''] = spec.trim().split(/@(?=[^@]*$)/);
  return pers + mbox + host === '' ? [] : [{ pers, note, mbox, host, route, group }];
}

export function bareAddress({ mbox, host }: Address): string {
  return host === '' ? mbox : `${mbox}@${host}`;
}

export function properAddress(address: Address): string {
  const { pers, note } = address;
  const words = pers ? [pers, note, `<${bareAddress(address)}>`] : [bareAddress(address), note];
  return words.filter(Boolean).join(' ');
}

export function friendlyAddress(address: Address): string {
  return address.pers || address.note.replace(/^\(|\)$/g, '') || bareAddress(address);
}

/** Tests against a list such as Alternate-Mailboxes: `*` matches any text, and no host means every host. */
export function mailboxMatcher(list: string): (address: Address) => boolean {
  const wild = (text: string): string => text.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*');
  const patterns = parseAddresses(list).map(({ mbox, host }) => `${wild(mbox)}@${wild(host || '*')}`);
  const pattern = new RegExp(`^(?:${patterns.join('|')})$`, 'i');
  return ({ mbox, host }) => pattern.test(`${mbox}@${host}`);
}
