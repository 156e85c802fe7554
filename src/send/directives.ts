// Header fields that are meant for the sender's own programs: blind recipients, MH's directives, and our envelope.
// No recipient gets them, whoever carries the message.
import type { Profile } from '../config/profile.ts';
import { type Field, type Header, rawValue } from '../message/header.ts';
import { oneLine } from '../system/text.ts';

const ATTACHING = /^(attach|forward|nmh-attach(ment)?|nmh-mhbuild-.*)$/;
/** mmh signs and encrypts a draft that has these. They need no value. */
const PROTECTING = /^(sign|enc)$/;
/** Drafts that earlier releases wrote for MH's send have these fields with X-Original- before their names. */
const ADDRESSING = /^(x-original-)*((resent-)?(bcc|dcc|fcc)|envelope-from|nmh-.*)$/;

const nameOf = (field: Field): string => field.name.trim().toLowerCase();

/** mmh lets the profile give Attach another name. */
const attaches = (profile: Profile, name: string): boolean =>
  ATTACHING.test(name) || name === profile.mhEntries.get('attachment-header')?.toLowerCase();

export function isDirective(profile: Profile, field: Field): boolean {
  const name = nameOf(field);
  return ADDRESSING.test(name) || attaches(profile, name) || PROTECTING.test(name);
}

export function withoutDirectives(profile: Profile, header: Header): Header {
  return { ...header, fields: header.fields.filter((field) => !isDirective(profile, field)) };
}

/**
 * Why a message must not be sent without its directives: it would lack an attachment, a signature or its encryption.
 * `toAttach` says how the writer can attach a file instead.
 */
export function whyIncomplete(profile: Profile, header: Header, toAttach: string): string | undefined {
  for (const field of header.fields) {
    const [name, shown] = [nameOf(field), oneLine(field.name, 80)];
    if (attaches(profile, name) && rawValue(header, field) !== '') {
      return `the ${shown} field asks for an attachment, and none is added here; ${toAttach}`;
    }
    if (PROTECTING.test(name)) {
      return `the ${shown} field asks mmh to sign or encrypt, which is not done here; use mmh's send, or remove the field`;
    }
  }
  return undefined;
}
