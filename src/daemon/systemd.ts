import { sendDatagram } from '../system/sockets.ts';

export function startedBySystemd(): boolean {
  return process.env.NOTIFY_SOCKET !== undefined || Number(process.env.LISTEN_PID) === process.pid;
}

/** sd_notify(3). Does nothing unless systemd listens. */
export function notify(state: 'READY' | 'RELOADING' | 'STOPPING'): void {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket) return;
  const clock = state === 'RELOADING' ? `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}\n` : '';
  try {
    sendDatagram(socket, `${state}=1\n${clock}`);
  } catch {
    // systemd reports a notification that did not come.
  }
}
