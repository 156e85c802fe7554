// The bytes of `BODY[section]<partial>` (RFC 3501 §6.4.5).
import type { MimePart } from '../../message/mime-scanner.ts';
import type { AnswerCache } from './answer-cache.ts';
import { BLOCK_BYTES } from './block-reader.ts';
import { FieldChoice } from './header-fields.ts';
import type { Layouts } from './layout.ts';
import { runSteps, type Steps } from './steps.ts';
import type { Answer, ByteRange, Section, SectionData, StoredMessage } from './types.ts';

export type SectionReader = (message: StoredMessage) => Answer<SectionData>;

/** A longer section is read while it is sent. */
const MAX_STRING_BYTES = 64 * 1024;
const EVERYTHING: ByteRange = { start: 0, length: Number.POSITIVE_INFINITY };

export function sectionReader(
  layouts: Layouts,
  cache: AnswerCache,
  section: Section,
  range = EVERYTHING,
): SectionReader {
  const { part: path, text } = section;
  const choosesFields = text === 'HEADER.FIELDS' || text === 'HEADER.FIELDS.NOT';
  const choice = choosesFields ? new FieldChoice(section.fields ?? [], text === 'HEADER.FIELDS.NOT') : undefined;
  const cut = (whole: string): string => whole.slice(range.start, range.start + range.length);

  function* readSpan(message: StoredMessage, spanStart: number, spanEnd: number): Steps<SectionData> {
    const start = spanStart + range.start;
    const end = Math.min(spanEnd, start + range.length);
    if (start >= end) return '';
    const chunks = yield* layouts.bytes(message, start, end);
    return end - start > MAX_STRING_BYTES ? { length: end - start, chunks } : [...chunks].join('');
  }

  function* readPart(message: StoredMessage): Steps<SectionData> {
    const part = findPart(yield* layouts.structure(message), path);
    if (!part) return '';
    if (text === undefined) return yield* readSpan(message, part.bodyStart, part.end);
    if (text === 'MIME') return cut(part.header.text);
    // The other sections are those of an attached message.
    if (part.kind !== 'message') return '';
    const [attached] = part.children;
    if (text === 'TEXT') return yield* readSpan(message, attached.bodyStart, attached.end);
    return cut(choice ? choice.from(attached.header) : attached.header.text);
  }

  if (path.length > 0) return (message) => runSteps(message, readPart(message));
  if (choice) return (message) => cut(choice.of(message, layouts, cache));
  if (text === 'HEADER' || text === 'MIME') return (message) => cut(layouts.top(message).header.text);
  return (message) => {
    if (text === undefined && message.size <= BLOCK_BYTES) return cut(layouts.whole(message));
    const start = text === 'TEXT' ? layouts.top(message).bodyStart : 0;
    return runSteps(message, readSpan(message, start, message.size));
  };
}

/** The parts of a message are those of its multipart. Any other message has one part: itself. */
const partsOf = (message: MimePart): MimePart[] => (message.kind === 'multipart' ? message.children : [message]);

function findPart(message: MimePart, path: readonly number[]): MimePart | undefined {
  let parts = partsOf(message);
  let part: MimePart | undefined;
  for (const number of path) {
    part = parts[number - 1];
    if (!part) return undefined;
    parts = part.kind === 'message' ? partsOf(part.children[0]) : part.children;
  }
  return part;
}
