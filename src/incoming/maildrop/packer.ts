// Writes messages in mbox or MMDF form.
import { type Header, HeaderCollector, rawValue } from '../../message/header.ts';
import { END, type Piece } from './delivery.ts';
import { LineCutter } from './line-cutter.ts';
import { type MailboxFormat, MMDF_LINES, MMDF_MARK } from './mailbox-format.ts';
import { isFullPostmark, postmarkLength } from './postmark.ts';

const LF = 10;
const NEWLINE = Buffer.from('\n');
const MMDF_LINE = Buffer.from(MMDF_LINES[0]);

export class Packer {
  /** How many messages were finished. */
  count = 0;
  /** How many lines had to be changed because they looked like an MMDF delimiter. */
  defused = 0;
  private readonly format: MailboxFormat;
  /** Set while an mbox message waits for its delimiter, which is made from its header. */
  private collector: HeaderCollector | undefined;
  private cutter: LineCutter | undefined;
  private lastByte = LF;

  constructor(format: MailboxFormat) {
    this.format = format;
  }

  /** The output may share memory with the pieces. */
  push(pieces: readonly Piece[]): Buffer[] {
    const output: Buffer[] = [];
    for (const piece of pieces) {
      if (piece === END) this.endMessage(output);
      else if (piece.length > 0) this.addBytes(output, piece);
    }
    return output;
  }

  private addBytes(output: Buffer[], bytes: Buffer): void {
    if (!this.cutter && this.format === 'mbox') {
      this.cutter = new LineCutter('From ', ['From ']);
      this.collector = new HeaderCollector();
    } else if (!this.cutter) {
      this.cutter = new LineCutter(MMDF_MARK, MMDF_LINES);
      output.push(MMDF_LINE);
    }
    if (this.collector) {
      const header = this.collector.push(Buffer.from(bytes));
      if (header) this.addHeader(output, header);
    } else {
      this.addQuoted(output, bytes);
    }
  }

  private addHeader(output: Buffer[], header: Header): void {
    this.collector = undefined;
    const { bytes } = header;
    // A message that was stored with its delimiter line has it still.
    const hasFromLine = /^From [^\s:][^\n]*\n[^\n]/.test(bytes.toString('latin1', 0, 1000));
    const own = hasFromLine ? postmarkLength(bytes, 'after-empty-line') : 0;
    output.push(own > 0 ? bytes.subarray(0, own) : Buffer.from(`From ${envelope(header)}\n`, 'latin1'));
    this.addQuoted(output, bytes.subarray(own));
  }

  private addQuoted(output: Buffer[], bytes: Buffer): void {
    this.lastByte = bytes[bytes.length - 1];
    for (const match of this.cutter?.push(bytes) ?? []) {
      if (Buffer.isBuffer(match)) {
        output.push(match);
      } else if (this.format === 'mbox') {
        output.push(Buffer.from(`>${match.text}`));
      } else {
        output.push(Buffer.from(`\x02${match.text.slice(1)}`));
        this.defused++;
      }
    }
  }

  private endMessage(output: Buffer[]): void {
    if (!this.cutter) return;
    if (this.collector) this.addHeader(output, this.collector.end());
    // Neither format can hold a last line without its end. With one, nothing is held back either.
    if (this.lastByte !== LF) this.addQuoted(output, NEWLINE);
    output.push(this.format === 'mbox' ? NEWLINE : MMDF_LINE);
    this.cutter = undefined;
    this.count++;
  }
}

/** The sender and date of a delimiter line. */
function envelope(header: Header): string {
  const field = header.fields.find(({ name }) => /^(return-path|x-envelope-from)$/i.test(name));
  const value = field
    ? rawValue(header, field)
        .slice(0, 900)
        .replace(/[^!-~\x80-\xff]+/g, ' ')
    : 'nobody@nowhere';
  if (isFullPostmark(`From ${value}`)) return value.replace(/^(\S+ \w+ \w+ )(\d )/, '$1 $2');
  const address = (/<([^<>]*)>/.exec(value)?.[1] ?? value.split(' ')[0]).trim().replaceAll(' ', '_');
  return `${address || 'MAILER-DAEMON'} ${asctime(new Date())}`;
}

/** RFC 4155: the form of ctime(3), in UTC. */
function asctime(date: Date): string {
  const [weekday, day, month, year, time] = date.toUTCString().split(/,? /);
  return `${weekday} ${month} ${day.replace(/^0/, ' ')} ${time} ${year}`;
}
