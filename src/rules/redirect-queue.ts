// Messages that wait to be redirected. Each is a hidden link in the MH directory, so that it can be filed or removed
// meanwhile, and so that sending needs neither the folders nor their lock.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { messagePath } from '../mh/folder.ts';
import { digestOf, type IndexEntry, isSameFile } from '../mh/index/entry.ts';
import { statePath } from '../mh/state.ts';
import { errorCode, ifExists } from '../system/errors.ts';
import { readBounded, replaceFile, syncPath, temporaryPath } from '../system/files.ts';
import { MessageChanged } from './headers.ts';
import type { RedirectRule } from './parse.ts';
import type { RuleSet } from './rule-set.ts';

export interface Waiting {
  file: string;
  /** Undefined if its line has gone. */
  rule: RedirectRule | undefined;
}

export interface Progress {
  version: 1;
  firstTry: number;
  tries: number;
  /** The addresses that have the message, or that were given up. */
  done: string[];
}

const NAME = /^\.mhpopd\.redirect\.1\.[\da-f]{32}\.([\da-f]{16})(\.progress)?$/;
const MAX_PROGRESS_BYTES = 4 * 1024 * 1024;

const HALF_KEY = 8;

/** The first half holds when the line moves, and the second when its addresses are corrected. */
function keyOf({ redirects }: RuleSet, rule: RedirectRule): string {
  const lists = redirects.filter(({ target }) => target === rule.target);
  const others = lists.map((each) => (each === rule ? null : each.addresses));
  const half = (value: unknown): string => hash('sha256', JSON.stringify([rule.target, value])).slice(0, HALF_KEY);
  return half(rule.addresses) + half(others);
}

function ruleFinder(rules: RuleSet): (key: string) => RedirectRule | undefined {
  const byKey = new Map<string, RedirectRule>();
  for (const rule of rules.redirects) {
    const key = keyOf(rules, rule);
    const rank = rules.redirects.filter(({ target }) => target === rule.target).indexOf(rule);
    const byRank = hash('sha256', `${rank} ${rule.target}`).slice(0, 2 * HALF_KEY);
    for (const each of [key, key.slice(0, HALF_KEY), key.slice(HALF_KEY), byRank]) byKey.set(each, rule);
  }
  return (key) => byKey.get(key) ?? byKey.get(key.slice(0, HALF_KEY)) ?? byKey.get(key.slice(HALF_KEY));
}

/** The caller syncs the MH directory. A message that waits already is not added again. */
export async function enqueue(profile: Profile, rules: RuleSet, rule: RedirectRule, entry: IndexEntry): Promise<void> {
  const file = statePath(profile, `redirect.1.${digestOf(entry)}.${keyOf(rules, rule)}`);
  if (fs.existsSync(file)) return;
  const source = fs.realpathSync.native(messagePath(entry.directory, entry.number));
  // Under another name until it is known to be the right message, and whole.
  const temporary = temporaryPath(profile.mhDirectory);
  try {
    let linked = true;
    try {
      fs.linkSync(source, temporary);
    } catch (error) {
      if (!['EXDEV', 'EPERM', 'EMLINK', 'ENOTSUP', 'ENOSYS'].includes(errorCode(error) ?? '')) throw error;
      linked = false;
      await fs.promises.copyFile(source, temporary, fs.constants.COPYFILE_EXCL);
      await syncPath(temporary);
    }
    if (!isSameFile(entry, fs.statSync(linked ? temporary : source))) throw new MessageChanged();
    fs.renameSync(temporary, file);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  }
}

/** The oldest first. */
export async function listWaiting(profile: Profile, rules: RuleSet): Promise<Waiting[]> {
  const names = (await fs.promises.readdir(profile.mhDirectory)).filter((name) => NAME.test(name));
  if (names.length === 0) return [];
  const findRule = ruleFinder(rules);
  // A progress file that a crash left alone counts too, so that it is cleared.
  return [...new Set(names.map((name) => name.replace(/\.progress$/, '')))]
    .map((name) => {
      const file = path.join(profile.mhDirectory, name);
      const time = fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
      return { file, rule: findRule(NAME.exec(name)?.[1] ?? ''), time };
    })
    .sort((a, b) => a.time - b.time);
}

/** Undefined if it is damaged: then nobody knows who has the message. */
export function readProgress({ file }: Waiting): Progress | undefined {
  const data = ifExists(() => readBounded(`${file}.progress`, MAX_PROGRESS_BYTES).data);
  if (!data) return { version: 1, firstTry: Date.now(), tries: 0, done: [] };
  try {
    const progress: Progress = JSON.parse(data.toString());
    const { version, firstTry, tries, done } = progress;
    return version === 1 && Number.isFinite(firstTry + tries) && Array.isArray(done) ? progress : undefined;
  } catch {
    return undefined;
  }
}

export function writeProgress({ file }: Waiting, progress: Progress): Promise<void> {
  return replaceFile(`${file}.progress`, `${JSON.stringify(progress)}\n`, 0o600);
}

export async function dequeue({ file }: Waiting): Promise<void> {
  fs.rmSync(file, { force: true });
  await syncPath(path.dirname(file));
  fs.rmSync(`${file}.progress`, { force: true });
}
