// What /proc says of a server's processes.
import fs from 'node:fs';

function read(pid, name) {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

export const isRunning = (pid) => /^State:\s+[^ZX]/m.test(read(pid, 'status'));
export const descriptorsOf = (pid) => fs.readdirSync(`/proc/${pid}/fd`).map(Number);
export const residentMegabytes = (pid) => Number(/^VmRSS:\s+(\d+)/m.exec(read(pid, 'status'))?.[1] ?? 0) / 1024;
export const childrenOf = (pid) => read(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);

export function countWatches(pid) {
  return descriptorsOf(pid).flatMap((fd) => read(pid, `fdinfo/${fd}`).match(/^inotify/gm) ?? []).length;
}

export function idsOf(pid) {
  const [, uid, gid] = /^Uid:\s+(\d+).*\nGid:\s+(\d+)/m.exec(read(pid, 'status')).map(Number);
  return { uid, gid };
}

/** The commands that a server started for this account, also those that it has left behind. */
export function commandsOf(home) {
  const pids = fs.readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  return pids.filter((pid) => read(pid, 'environ').split('\0').includes(`HOME=${home.directory}`)).map(Number);
}

/** Does nothing to a process that has ended. */
export function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
