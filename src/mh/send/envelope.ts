import { domainToASCII } from 'node:url';

export interface Envelope {
  /** Empty for the null sender. */
  from: string;
  to: readonly string[];
}

/** Mail that was not handed on. A permanent failure would recur if the same mail were sent again. */
export class SendError extends Error {
  readonly permanent: boolean;

  constructor(message: string, permanent = false) {
    super(message);
    this.permanent = permanent;
  }
}

/** A failure of the way out as a whole, which any other message would meet too. */
export class TransportDown extends SendError {}

export interface Rejection {
  address: string;
  reason: string;
}

/** Whether an address is one that a command line, an SMTP command and a header all carry unchanged. */
export function isCarriable(address: string): boolean {
  return /^[^\p{Cc}<>]{1,254}$/u.test(address) && /^("([^"\\]|\\.)*"@)?\S+$/.test(address);
}

/** Whether every program reads the address alike: ASCII, unquoted, with a domain, and not a file, pipe or switch. */
export function isPlainAddress(address: string): boolean {
  return /^\w[\w+=#$&'*?^`{}~-]*(\.[\w+=#$&'*?^`{}~-]+)*@[a-z\d-]+(\.[a-z\d-]+)*$/i.test(address);
}

/** An address as SMTP needs it (RFC 5321 §4.1.2): its local part quoted where need be, and its domain in punycode. */
export function canonicalAddress(address: string): string {
  const at = address.lastIndexOf('@');
  if (at < 1) return address;
  let local = address.slice(0, at);
  let domain = address.slice(at + 1);
  const isQuoted = /^"([^"\\]|\\.)*"$/.test(local);
  if (!isQuoted && /^\.|\.\.|\.$|[ "(),:;@[\\\]]/.test(local)) local = `"${local.replace(/["\\]/g, '\\$&')}"`;
  if (/[^ -~]/.test(domain)) domain = domainToASCII(domain) || domain;
  return `${local}@${domain}`;
}

/** The domain knows no case. The local part may, so it is kept. */
export function addressKey(address: string): string {
  const at = address.lastIndexOf('@');
  return address.slice(0, at + 1) + address.slice(at + 1).toLowerCase();
}
