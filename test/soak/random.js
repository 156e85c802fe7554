import { hash } from 'node:crypto';
import { SEED } from './scale.js';

/** Choices that follow from the seed and a name alone, so that one test's do not depend on another's. */
export class Random {
  #name;
  #count = 0;
  #pool = Buffer.alloc(0);

  constructor(name) {
    this.#name = `${SEED} ${name}`;
  }

  /** From 0 up to, but not including, 1. */
  fraction() {
    if (this.#pool.length === 0) this.#pool = hash('sha512', `${this.#name} ${this.#count++}`, 'buffer');
    const value = this.#pool.readUInt32LE();
    this.#pool = this.#pool.subarray(4);
    return value / 2 ** 32;
  }

  below(limit) {
    return Math.floor(this.fraction() * limit);
  }

  chance(probability) {
    return this.fraction() < probability;
  }

  pick(items) {
    return items[this.below(items.length)];
  }
}
