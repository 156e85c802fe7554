// Some MH programs list a folder and then write to numbers that were free, without looking again and under no lock
// that would tell us: inc truncates the file that it finds there, and the others rename onto it. Mail that we filed
// in between would be destroyed, so we look for them among the user's processes.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ifPossible, ignoring } from '../system/errors.ts';
import { ownProcesses } from '../system/own-processes.ts';
import { LockTimeout } from './lock.ts';

export const RENUMBERERS: readonly string[] = ['sortm', 'burst', 'folder', 'folders'];
export const OVERWRITERS: readonly string[] = ['inc', ...RENUMBERERS];
/** These list a folder, and then write its sequences without any message that has come in between. */
export const SEQUENCE_WRITERS: readonly string[] = [...OVERWRITERS, 'anno', 'mark', 'pick', 'refile', 'rmm'];

export const WAIT_FOR_MH_MS = 20_000;
const PARENT = process.ppid;
/** The process has just ended, or there is no such folder. */
const GONE = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM'];

/** Resolves once none of `programs` is at work in the folder. */
export async function waitForMh(
  programs: readonly string[],
  directory: string,
  waitMs = WAIT_FOR_MH_MS,
): Promise<void> {
  const deadline = performance.now() + waitMs;
  for (let pause = 2; ; pause = Math.min(pause * 2, 100)) {
    const reason = findAtWork(programs, directory);
    if (reason === undefined) return;
    if (performance.now() >= deadline) throw new LockTimeout(`${reason}; try again later`);
    await sleep(pause);
  }
}

/**
 * Says which of `programs` is at work in the folder, if one is. Accounts may share a uid, so with `home` a program that
 * has another home directory is passed over.
 */
export function findAtWork(programs: readonly string[], directory: string, home?: string): string | undefined {
  for (const pid of ownProcesses()) {
    // Our parent may be a script of such a name that is waiting for us.
    if (pid === PARENT) continue;
    const name = ignoring(GONE, () => fs.readFileSync(`/proc/${pid}/comm`, 'utf8').trimEnd()) ?? '';
    if (!programs.includes(name) || (home !== undefined && hasOtherHome(pid, home))) continue;
    if (ignoring(GONE, () => mayWorkIn(pid, name, fs.realpathSync(directory))))
      return `${name} (process ${pid}) is at work in ${directory}`;
  }
  return undefined;
}

/** False in doubt. */
function hasOtherHome(pid: number, home: string): boolean {
  const isOther = ifPossible(() => {
    const own = /(?:^|\0)HOME=([^\0]+)/.exec(fs.readFileSync(`/proc/${pid}/environ`, 'utf8'))?.[1];
    return own !== undefined && fs.realpathSync(own) !== fs.realpathSync(home);
  });
  return isOther === true;
}

/** Each enters the folder before it lists it, but for `folder`, which stays in the MH directory, and may have -pack from the profile. */
function mayWorkIn(pid: number, name: string, directory: string): boolean {
  const cwd = ignoring(['EACCES', 'EPERM'], () => fs.readlinkSync(`/proc/${pid}/cwd`));
  // The kernel does not say where a program is that is setgid or has a capability. In doubt, we wait.
  if (cwd === undefined) return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // refile stays in the folder that it takes from.
  if (name === 'refile') return true;
  return name.startsWith('folder') ? `${directory}/`.startsWith(`${cwd}/`) : cwd === directory;
}
