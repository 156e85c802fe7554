// Addresses in the parts that mh-format names. The parser for sending drops comments and quotes, which these keep.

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

const TOKEN = /"(?:[^"\\]|\\.)*"?|\((?:[^()\\]|\\.|\([^()]*\))*\)?|<[^<>]*>?|[,:;]|[^"(<,:;]+/g;
const MAX_LENGTH = 16 * 1024;

/** The mailboxes of a field, with groups flattened. Any text gives some result. */
export function parseAddresses(text: string): Address[] {
  const addresses: Address[] = [];
  let [phrase, note] = ['', ''];
  let group = '';
  let bracketed: string | undefined;
  for (const token of [...(text.slice(0, MAX_LENGTH).match(TOKEN) ?? []), ',']) {
    if (token === ',' || token === ';') {
      // RFC 5322 §4.4: an obsolete route ends with a colon.
      const route = bracketed?.match(/^@[^:]*:/)?.[0] ?? '';
      const spec = (bracketed?.slice(route.length) ?? phrase).trim();
      const at = spec.lastIndexOf('@');
      const [mbox, host] = at === -1 ? [spec, ''] : [spec.slice(0, at), spec.slice(at + 1)];
      const pers = bracketed === undefined ? '' : phrase.trim();
      if (spec !== '' || pers !== '') addresses.push({ pers, note: note.trim(), mbox, host, route, group });
      if (token === ';') group = '';
      [phrase, note, bracketed] = ['', '', undefined];
    } else if (token === ':') {
      if (bracketed !== undefined) continue;
      group = `${phrase.trim()}: `;
      phrase = '';
    } else if (token.startsWith('(')) {
      note += ` ${token}`;
    } else if (token.startsWith('<')) {
      bracketed = token.replace(/^<|>$/g, '');
    } else if (bracketed === undefined) {
      phrase += token;
    }
  }
  return addresses;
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
