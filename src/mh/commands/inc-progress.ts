const INTERVAL_MS = 200;

/** The one-line display of a running inc. It changes only when work was done, so a stall shows as silence. */
export class Progress {
  private readonly show: ((text: string) => void) | undefined;
  private due = 0;

  constructor(show: ((text: string) => void) | undefined) {
    this.show = show;
  }

  reading(done: number, total: number | undefined): void {
    if (!this.isDue()) return;
    const share = total ? ` of ${megabytes(total)} MB (${Math.floor((100 * done) / total)}%)` : ' MB';
    this.show?.(`Reading mail: ${megabytes(done)}${share}`);
  }

  filing(done: number, total: number): void {
    if (this.isDue()) this.show?.(`Filing messages: ${done} of ${total}`);
  }

  clear(): void {
    if (this.due > 0) this.show?.('');
  }

  private isDue(): boolean {
    if (!this.show || performance.now() < this.due) return false;
    this.due = performance.now() + INTERVAL_MS;
    return true;
  }
}

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1);
