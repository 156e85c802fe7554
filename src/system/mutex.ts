/** Runs tasks one after another, in the order that they came. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();
  private tasks = 0;

  /** Whether no task is running or waiting. */
  get isIdle(): boolean {
    return this.tasks === 0;
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    const end = (): void => void this.tasks--;
    this.tasks++;
    this.last = result.then(end, end);
    return result;
  }
}
