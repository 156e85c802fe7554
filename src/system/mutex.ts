/** Runs tasks one after another, in the order that they came. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.then(ignore, ignore);
    return result;
  }
}

function ignore(): void {}
