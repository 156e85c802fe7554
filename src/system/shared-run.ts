/**
 * Gives each caller a run of the task that starts no earlier than its call. Callers who come during one run share
 * the next, which takes the first one's task.
 */
export class SharedRun {
  private running: Promise<void> | undefined;
  private queued: Promise<void> | undefined;

  get isIdle(): boolean {
    return !this.running && !this.queued;
  }

  run(task: () => Promise<void>): Promise<void> {
    if (!this.running) {
      this.running = task().finally(() => {
        this.running = undefined;
      });
      return this.running;
    }
    const again = (): Promise<void> => {
      this.queued = undefined;
      return this.run(task);
    };
    this.queued ??= this.running.then(again, again);
    return this.queued;
  }
}
