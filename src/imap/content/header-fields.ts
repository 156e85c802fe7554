// HEADER.FIELDS and HEADER.FIELDS.NOT (RFC 3501 §6.4.5).
import { createHash } from 'node:crypto';
import type { PartHeader } from '../../message/part-header.ts';
import type { AnswerCache } from './answer-cache.ts';
import type { Layouts } from './layout.ts';
import type { StoredMessage } from './types.ts';

/** The fields with some names, or all the others. */
export class FieldChoice {
  private readonly names: Set<string>;
  private readonly isInverse: boolean;
  private readonly kind: string;

  constructor(names: readonly string[], isInverse = false) {
    this.names = new Set(names.map((name) => name.toLowerCase()));
    this.names.delete('');
    this.isInverse = isInverse;
    const digest = createHash('sha256').update(JSON.stringify([isInverse, ...[...this.names].sort()]));
    this.kind = digest.digest('base64');
  }

  /** The chosen fields and then the empty line, unless the header has none. */
  from(header: PartHeader): string {
    const fields = header.select((name) => this.names.has(name) !== this.isInverse);
    return header.hasEndLine ? `${fields}\r\n` : fields;
  }

  /** The same for the message's own header, through the cache. */
  of(message: StoredMessage, layouts: Layouts, cache: AnswerCache): string {
    return cache.get(this.kind, message) ?? cache.add(this.kind, message, this.from(layouts.top(message).header));
  }
}
