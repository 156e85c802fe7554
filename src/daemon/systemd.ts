import { ifPossible } from '../system/errors.ts';
import { sendDatagram } from '../system/sockets.ts';

export function startedBySystemd(): boolean {
  return process.env.NOTIFY_SOCKET !== undefined || Number(process.env.LISTEN_PID) === process.pid;
}

/** Time for the supervisor to log and exit once its own wait is over. */
const STOP_MARGIN_S = 15;

/** sd_notify(3). Does nothing unless systemd listens. `waitSeconds` is how long a stop may take. */
export function notify(state: 'READY' | 'RELOADING' | 'STOPPING', waitSeconds?: number): void {
  const clock = state === 'RELOADING' ? `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}\n` : '';
  const patience =
    waitSeconds === undefined ? '' : `EXTEND_TIMEOUT_USEC=${Math.ceil(waitSeconds + STOP_MARGIN_S) * 1e6}\n`;
  send(`${state}=1\n${clock}${patience}`);
}

/** Sets the line that `systemctl status` shows. An empty one removes it. */
export function showStatus(text: string): void {
  send(`STATUS=${text}\n`);
}

/** EX_CONFIG of sysexits(3), which our units name in RestartPreventExitStatus. */
const BAD_SETTINGS_STATUS = 78;

/** Makes the exit that follows one after which systemd does not start us again. */
export function preventRestart(): void {
  if (process.env.NOTIFY_SOCKET) process.exitCode = BAD_SETTINGS_STATUS;
}

function send(message: string): void {
  const socket = process.env.NOTIFY_SOCKET;
  // systemd reports a notification that did not come.
  if (socket) ifPossible(() => sendDatagram(socket, message));
}
