// Finds the lines of four ^A in an MMDF stream.
import type { Cutter, Part } from './delivery.ts';
import { LineMatcher } from './line-matcher.ts';
import { MMDF_LINES, MMDF_MARK } from './mailbox-format.ts';

export class MmdfCutter implements Cutter {
  private readonly matcher = new LineMatcher(MMDF_MARK, MMDF_LINES);
  private offset = 0;

  push(chunk: Buffer): Part[] {
    return this.matcher.push(chunk).map((match) => {
      const part = typeof match === 'string' ? { delimiterAt: this.offset } : match;
      this.offset += match.length;
      return part;
    });
  }

  end(): Part[] {
    const rest = this.matcher.end();
    // The last delimiter may lack its line end.
    return rest.length === 0 || rest.toString('latin1') === MMDF_MARK ? [] : [rest];
  }
}
