import { sendDatagram } from '../system/sockets.ts';

export function startedBySystemd(): boolean {
  return process.env.NOTIFY_SOCKET !== undefined || Number(process.env.LISTEN_PID) === process.pid;
}

/** Time for the supervisor to log and exit once its own wait is over. */
const STOP_MARGIN_S = 15;

/** sd_notify(3). Does nothing unless systemd listens. `waitSeconds` is how long a stop may take. */
export function notify(state: 'READY' | 'RELOADING' | 'STOPPING', waitSeconds?: number): void {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket) return;
  const clock = state === 'RELOADING' ? `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}\n` : '';
  const patience =
    waitSeconds === undefined ? '' : `EXTEND_TIMEOUT_USEC=${Math.ceil(waitSeconds + STOP_MARGIN_S) * 1e6}\n`;
  try {
    sendDatagram(socket, `${state}=1\n${clock}${patience}`);
  } catch {
    // systemd reports a notification that did not come.
  }
}
