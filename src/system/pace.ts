import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 10;

/** Lets a long run of synchronous work share the event loop: `if (pace.isDue) await pace.rest()`. */
export class Pace {
  private deadline = performance.now() + SLICE_MS;

  get isDue(): boolean {
    return performance.now() >= this.deadline;
  }

  async rest(): Promise<void> {
    await nextTurn();
    this.deadline = performance.now() + SLICE_MS;
  }
}
