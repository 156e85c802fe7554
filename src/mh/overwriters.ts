// Some MH programs list a folder and then write to numbers that were free, without looking again and under no lock
// that would tell us: inc truncates the file that it finds there, and the others rename onto it. Mail that we filed
// in between would be destroyed, so we look for them among the user's processes.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../system/errors.ts';
import { LockTimeout } from './lock.ts';

export const RENUMBERERS: readonly string[] = ['sortm', 'burst', 'folder', 'folders'];
export const OVERWRITERS: readonly string[] = ['inc', ...RENUMBERERS];

const DEFAULT_WAIT_MS = 20_000;

/** Resolves once none of `programs` is at work in the folder, or in any of several. */
export async function outwait(
  programs: readonly string[],
  directories: string | readonly string[],
  waitMs: number = DEFAULT_WAIT_MS,
): Promise<void> {
  const deadline = performance.now() + waitMs;
  for (let pause = 2; ; pause = Math.min(pause * 2, 100)) {
    const found = findAtWork(programs, [directories].flat());
    if (found === undefined) return;
    if (performance.now() >= deadline) throw new LockTimeout(`${found}; try again later`);
    await sleep(pause);
  }
}

function findAtWork(programs: readonly string[], directories: readonly string[]): string | undefined {
  const uid = process.getuid?.();
  for (const pid of fs.readdirSync('/proc')) {
    // Our parent may be a script of such a name that is waiting for us.
    if (!/^\d/.test(pid) || Number(pid) === process.ppid) continue;
    try {
      if (fs.statSync(`/proc/${pid}`, { throwIfNoEntry: false })?.uid !== uid) continue;
      const name = fs.readFileSync(`/proc/${pid}/comm`, 'utf8').trimEnd();
      if (!programs.includes(name)) continue;
      const directory = directories.find((each) => fs.existsSync(each) && worksIn(pid, name, fs.realpathSync(each)));
      if (directory !== undefined) return `${name} (process ${pid}) is at work in ${directory}`;
    } catch (error) {
      // It has just ended, or is not ours to look into.
      if (!/^(ENOENT|ESRCH|EACCES|EPERM)$/.test(errorCode(error) ?? '')) throw error;
    }
  }
  return undefined;
}

/** Each enters the folder before it lists it, but for `folder`, which stays in the MH directory. */
function worksIn(pid: string, name: string, directory: string): boolean {
  const cwd = fs.readlinkSync(`/proc/${pid}/cwd`);
  if (!name.startsWith('folder')) return cwd === directory;
  return `${directory}/`.startsWith(`${cwd}/`) && fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('\0-pa');
}
