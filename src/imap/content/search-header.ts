// The SEARCH keys that look at one header field (RFC 3501 §6.4.4).
import { type Address, parseAddressList } from '../../message/address-list.ts';
import { findWritten } from '../../message/date.ts';
import { loadHeaderDecoder } from '../../message/header-text.ts';
import { FieldNames, PartHeader } from '../../message/part-header.ts';
import { MAX_ADDRESSES } from './envelope.ts';
import { foldHeader } from './search-text.ts';
import type { ContentKey } from './types.ts';

/** Takes the message's fields of the one name, as HEADER.FIELDS gives them. */
export type FieldMatcher = (fields: string) => boolean;

const ADDRESS_FIELDS = /^(?:resent-)?(?:from|sender|reply-to|to|cc|bcc)$/;
/** Comments, quotes or space may stand in the middle of what ENVELOPE shows as one name or address. */
const MAY_HIDE_ADDRESS = /["(]|\s[@.]|[@.]\s/;
/** Some mailers wrote 2002 as 0102. A client shows that as it is written, so it is not mended here either. */
const ANCIENT_YEAR = / 0\d{3} \d\d?:/;
const DATE = new FieldNames(['date']);
const DAY_MS = 24 * 3600_000;

export async function fieldMatcher(field: string, text: string): Promise<FieldMatcher> {
  const decode = await loadHeaderDecoder();
  const name = field.toLowerCase();
  const wanted = foldHeader(text);
  const holdsText = (value: string): boolean => foldHeader(decode(value)).includes(wanted);
  const isAddressField = ADDRESS_FIELDS.test(name);
  const matches = (value: string): boolean =>
    holdsText(value) || (isAddressField && MAY_HIDE_ADDRESS.test(value) && holdsText(plainAddresses(value)));
  const names = new FieldNames([name]);
  return (fields) => PartHeader.of(fields).values(names).get(name)?.some(matches) ?? false;
}

function plainAddresses(value: string): string {
  const plain = ({ name, localPart, domain }: Address): string => `${name} <${localPart}@${domain}>`;
  return parseAddressList(value, MAX_ADDRESSES)
    .flatMap((entry) => ('members' in entry ? entry.members : entry))
    .map(plain)
    .join(', ');
}

/** Compares the day as the Date field writes it, whatever its time and zone. Without one, it is 1 January 1970. */
export function sentMatcher({ relation, day }: ContentKey & { kind: 'sent' }): FieldMatcher {
  return (fields) => {
    const date = PartHeader.of(fields).values(DATE).get('date')?.[0] ?? '';
    const written = ANCIENT_YEAR.test(date) ? undefined : findWritten(date)?.day;
    const sent = written ? Date.UTC(written.year, written.month, written.day) / DAY_MS : 0;
    if (relation === 'on') return sent === day;
    return relation === 'before' ? sent < day : sent >= day;
  };
}
