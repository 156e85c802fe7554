// What MH's `anno` puts before a message. POP3 UIDs leave it out, so this must never change: docs/formats.md.
const [TAB, LF, SPACE] = [9, 10, 32];

const ALWAYS_ANNOTATION = /^(Replied|Forwarded|Resent):/i;
const DATE_ALONE = /^([\w-]+:) \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d [+-]\d{4}\n/;
const LINE_START_BYTES = 120;

/**
 * The length of the fields that `anno` put before the message: Replied, Forwarded and Resent, and any other that
 * holds just a date, unless it is named for one, with those of its name that follow it.
 */
export function annotationLength(start: Buffer): number {
  let at = 0;
  let dated: string | undefined;
  for (;;) {
    const newline = start.indexOf(LF, at);
    if (newline === -1) return at;
    if (at === 0 || (start[at] !== SPACE && start[at] !== TAB)) {
      const line = start.toString('latin1', at, Math.min(newline + 1, at + LINE_START_BYTES));
      if (!ALWAYS_ANNOTATION.test(line) && !(dated !== undefined && line.startsWith(dated))) {
        dated = DATE_ALONE.exec(line)?.[1];
        if (dated === undefined || /date/i.test(dated)) return at;
      }
    }
    at = newline + 1;
  }
}
