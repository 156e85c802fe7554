// Tells the format of a mailbox file from its first bytes, or why it cannot be read.
import { isFullPostmark, startsWithHeader } from './postmark.ts';

export type MailboxFormat = 'mbox' | 'mmdf';

export const MMDF_MARK = '\x01\x01\x01\x01';
export const MMDF_LINES: readonly string[] = [`${MMDF_MARK}\n`, `${MMDF_MARK}\r\n`];

/** How many bytes `detectFormat` needs, unless the file is shorter. */
export const SIGNATURE_BYTES = 16 * 1024;

export interface Detected {
  /** `message` is a file that is one message, with no delimiter. */
  format: MailboxFormat | 'message';
  /** The length of a byte-order mark and of empty lines at the start, which belong to no message. */
  skip: number;
}

export class UnknownFormat extends Error {
  constructor(name: string, cause = 'an mbox starts with "From ", and a message with a header') {
    super(`${name} is neither mbox, MMDF nor Maildir, and was left as it is; ${cause}`);
  }
}

/** Throws UnknownFormat, with `name` in its message. */
export function detectFormat(start: Buffer, name: string): Detected {
  const signature = start.toString('latin1', 0, SIGNATURE_BYTES);
  const text = signature.replace(/^(?:\xef\xbb\xbf)?(?:\r?\n)*/, '');
  const skip = signature.length - text.length;
  const cause = findObstacle(text);
  if (cause) throw new UnknownFormat(name, cause);
  if (text.startsWith('From ')) return { format: 'mbox', skip };
  if (MMDF_LINES.some((line) => text.startsWith(line))) return { format: 'mmdf', skip };
  if (startsWithHeader(text)) return { format: 'message', skip };
  // Text before the first postmark must not hold up the mail behind it. It becomes a message of its own.
  const hasPostmark = !text.includes('\0') && text.split(/\r?\n/).some(isFullPostmark);
  if (hasPostmark || text === '') return { format: 'mbox', skip };
  // A message that was saved from an mbox, or came by UUCP, may have quoted postmarks above its header.
  if (startsWithHeader(text.replace(/^(?:>+From .*\r?\n)+/, ''))) return { format: 'message', skip };
  if (/^(?:[!-9;-~]+:[ \t].*\r?\n(?:[ \t].*\r?\n)*)+\r?\n/.test(text)) return { format: 'message', skip };
  throw new UnknownFormat(name);
}

/** What keeps a mailbox from being read exactly, and the way out. */
function findObstacle(text: string): string | undefined {
  if (/^(?:\xff\xfe|\xfe\xff)/.test(text)) return 'it is in UTF-16; convert it with: iconv -f UTF-16 -t UTF-8';
  if (/^(?:[ -~]\0){4}/.test(text)) return 'it is in UTF-16; convert it with: iconv -f UTF-16LE -t UTF-8';
  if (/^(?:\0[ -~]){4}/.test(text)) return 'it is in UTF-16; convert it with: iconv -f UTF-16BE -t UTF-8';
  if (text.startsWith('\x1f\x8b')) return 'it is compressed; unpack it with zcat';
  const firstLineEndsInCr = /^[^\r\n]*\r+[^\r\n]/.test(text);
  if (firstLineEndsInCr && (text.startsWith('From ') || text.startsWith(MMDF_MARK))) {
    return String.raw`its lines end in CR alone; convert it with: tr '\r' '\n'`;
  }
  return undefined;
}
