/** How often in one timeout `progress` is looked at. A client may so get a quarter more than its time. */
export const LOOKS_PER_TIMEOUT = 4;

/** Calls `onIdle` after `ms` in which nobody called `refresh` and `progress` stayed the same. */
export class IdleTimer {
  private readonly timer: NodeJS.Timeout;
  private quietLooks = 0;

  constructor(ms: number, progress: (() => number) | undefined, onIdle: () => void) {
    const looks = progress ? LOOKS_PER_TIMEOUT : 1;
    let last = 0;
    this.timer = setTimeout(() => {
      const now = progress?.() ?? 0;
      this.quietLooks = now === last ? this.quietLooks + 1 : 0;
      last = now;
      if (this.quietLooks < looks) this.timer.refresh();
      else onIdle();
    }, ms / looks).unref();
  }

  refresh(): void {
    this.quietLooks = 0;
    this.timer.refresh();
  }

  stop(): void {
    clearTimeout(this.timer);
  }
}
