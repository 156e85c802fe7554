// Challenges for APOP and CRAM-MD5. The front makes them; the supervisor lets each open one session, so that not
// even a subverted front can replay a digest that it has seen.
import { randomBytes, randomUUID } from 'node:crypto';

const MAX_AGE_S = 3600;

// Monotonic, and the same in every process.
const now = (): number => Number(process.hrtime.bigint() / 1_000_000_000n);

/** Names one run of one server. It carries its own zero of time, so that a challenge does not tell the uptime. */
export interface Epoch {
  id: string;
  offset: number;
}

export function newChallenge(epoch: Epoch, hostname: string): string {
  return `<${epoch.id}.${now() + epoch.offset}.${randomUUID().replaceAll('-', '')}@${hostname}>`;
}

export class Challenges {
  readonly epoch: Epoch = { id: randomBytes(8).toString('hex'), offset: randomBytes(3).readUIntBE(0, 3) };
  /** The time of use by challenge, oldest first. */
  private readonly used = new Map<string, number>();

  /** Whether this run issued the challenge lately, and it has opened no session yet. Marks it as having done so. */
  redeem(challenge: string): boolean {
    const time = now();
    for (const [old, usedAt] of this.used) {
      if (time - usedAt <= MAX_AGE_S) break;
      this.used.delete(old);
    }
    const [, id, issued] = /^<(\w+)\.(\d+)\./.exec(challenge) ?? [];
    const age = time + this.epoch.offset - Number(issued);
    if (id !== this.epoch.id || !(age >= 0 && age <= MAX_AGE_S) || this.used.has(challenge)) return false;
    this.used.set(challenge, time);
    return true;
  }
}
