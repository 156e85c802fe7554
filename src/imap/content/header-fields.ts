// HEADER.FIELDS and HEADER.FIELDS.NOT (RFC 3501 §6.4.5).
import { createHash } from 'node:crypto';
import { FieldNames, type PartHeader } from '../../message/part-header.ts';
import type { AnswerCache } from './answer-cache.ts';
import type { Layouts } from './layout.ts';
import type { StoredMessage } from './types.ts';

/** The fields with some names, or all the others. */
export class FieldChoice {
  private readonly names: FieldNames;
  private readonly isInverse: boolean;
  private readonly kind: string;

  constructor(names: readonly string[], isInverse = false) {
    const sorted = [...new Set(names.map((name) => name.toLowerCase()))].sort();
    this.names = new FieldNames(sorted);
    this.isInverse = isInverse;
    this.kind = createHash('sha256')
      .update(JSON.stringify([isInverse, sorted]))
      .digest('base64');
  }

  /** The chosen fields and then the empty line, unless the header has none. */
  from(header: PartHeader): string {
    const fields = header.select(this.names, this.isInverse);
    return header.hasEndLine ? `${fields}\r\n` : fields;
  }

  /** The same for the message's own header, through the cache. */
  of(message: StoredMessage, layouts: Layouts, cache: AnswerCache): string {
    return cache.get(this.kind, message) ?? cache.add(this.kind, message, this.from(layouts.top(message).header));
  }
}
