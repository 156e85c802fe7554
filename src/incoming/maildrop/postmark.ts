// Tells a postmark, the "From " line that opens a message in an mbox, from a line of text that starts with that word.
// A postmark is not stored, so in doubt a line is text.

/** How many bytes, from the start of a line, decide what it is. */
export const POSTMARK_WINDOW = 4096;

/** What stands before a line. */
export type Position = 'start-of-file' | 'after-empty-line' | 'after-text';

const LF = 10;

const WEEKDAY = '(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)';
const MONTH = '(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)';
const TIME = String.raw`\d\d?:\d\d(?::\d\d)?`;
const ZONE = String.raw`(?: +(?:[A-Z]{1,5}|(?:GMT)?[+-]\d\d(?::?\d\d)?)){0,2}`;
/** RFC 4155 asks for the form of ctime(3). Agents add a zone before or after the year, and UUCP adds a host. */
const DATE = String.raw`${WEEKDAY} +${MONTH} +\d\d? +${TIME}${ZONE} +\d{4}${ZONE}(?: remote from [^ \r]+)?`;
const FULL = new RegExp(String.raw`^From (?:(?:"[^"\r]*")?[^ \t\r]*[ \t]+)?${DATE}[ \t]*\r{0,2}$`);

const SENDER_ALONE = /^From +[^ ]* *$/;
const STARTS_WITH_ADDRESS = /^From +(?:[^ @]+@[^ ]+|-|<>|MAILER-DAEMON)[ \t]/;
const ENDS_LIKE_A_SENTENCE = /[:.,;!?] *$/;

const FIELD = /^[!-9;-~]+:/;
const MAIL_FIELD =
  /^(?:return-path|received|delivered-to|from|sender|reply-to|to|cc|date|subject|message-id|mime-version|content-type):/i;

/** Whether a line, without its end, has a sender and a date and nothing else. */
export function isFullPostmark(line: string): boolean {
  return FULL.test(line);
}

/** The length of a full postmark at `start`, with its LF, else 0. Nothing behind the line is needed to tell. */
export function fullPostmarkLength(data: Buffer, start: number): number {
  const end = data.indexOf(LF, start);
  const length = end + 1 - start;
  return end !== -1 && length < POSTMARK_WINDOW && FULL.test(data.toString('latin1', start, end)) ? length : 0;
}

/** Whether the text starts with header fields, and one of them is a field that mail has. */
export function startsWithHeader(text: string): boolean {
  if (!FIELD.test(text)) return false;
  for (const line of text.split('\n')) {
    if (MAIL_FIELD.test(line)) return true;
    if (!FIELD.test(line) && !/^[ \t]/.test(line)) return false;
  }
  return false;
}

/**
 * The length of the postmark at the start of `bytes`, with its line end, or 0 if that line is text.
 * `bytes` starts with "From ", and holds POSTMARK_WINDOW bytes unless the file ends sooner.
 */
export function postmarkLength(bytes: Buffer, position: Position): number {
  const window = bytes.subarray(0, POSTMARK_WINDOW);
  const length = window.indexOf(LF) + 1 || window.length;
  if (length === POSTMARK_WINDOW) return 0;
  const line = window.toString('latin1', 0, length).replace(/\r{0,2}\n?$/, '');
  // A CR may end a line of its own, and what follows it is text.
  if (line.includes('\r')) return 0;
  if (isFullPostmark(line)) return length;

  const following = (): string => window.toString('latin1', length);
  // "From :" is an old spelling of the header field.
  if (position === 'start-of-file') return !/^From +:/.test(line) && FIELD.test(following()) ? length : 0;
  return mayBeDamagedPostmark(line, position) && startsWithHeader(following()) ? length : 0;
}

function mayBeDamagedPostmark(line: string, position: Position): boolean {
  if (ENDS_LIKE_A_SENTENCE.test(line)) return false;
  const hasDate = /\d:\d\d/.test(line) && /\b\d{4}\b/.test(line);
  if (hasDate && (position === 'after-empty-line' || new RegExp(`${DATE} *$`).test(line))) return true;
  return position === 'after-empty-line' && (SENDER_ALONE.test(line) || STARTS_WITH_ADDRESS.test(line));
}
