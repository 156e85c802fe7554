// IDLE: RFC 2177.
import type { Command } from '../command.ts';
import { BadCommand } from '../errors.ts';
import type { Session } from '../session.ts';

export async function idle({ connection, view }: Session, command: Command): Promise<void> {
  command.args.end();
  let mayHaveNews = true;
  const unsubscribe = view?.mailbox.subscribe(() => {
    mayHaveNews = true;
    connection.wake();
  });
  try {
    connection.continuation('idling');
    for (;;) {
      if (view && mayHaveNews) {
        mayHaveNews = false;
        await view.tryRefresh();
        await view.report({ expunges: true, withUids: false });
        await connection.pause();
      }
      const line = command.takeResponse();
      if (line?.trimEnd().toUpperCase() === 'DONE') return;
      if (line !== undefined) throw new BadCommand('expected DONE');
      if (!view || !mayHaveNews) await connection.waitForInput();
    }
  } finally {
    unsubscribe?.();
  }
}
