// Coverage-guided fuzzing. fuzz/driver.js runs each target in a process of its own.
import path from 'node:path';
import { expect, test } from 'vitest';
import { Home } from '../support/home.js';
import { ROOT, run } from '../support/programs.js';
import { bundle } from './bundle.js';
import { LONG, report, scale } from './scale.js';

const FILES = ['profile', 'sequences', 'pickFile', 'rules', 'maildrop', 'header', 'mime', 'record', 'indexFile'];
const TARGETS = [...FILES, 'proxy', 'pop3', 'imap', 'toSupervisor', 'smtpChannel'];
const RUNS = scale(100, 50_000);

/** Gives the function that fuzzes one target. */
async function prepare() {
  const home = new Home();
  const outfile = home.path('targets.cjs');
  await bundle('fuzz/targets.js', outfile);
  return async (name, runs) => {
    const account = new Home();
    const args = [path.join(import.meta.dirname, 'fuzz/driver.js'), outfile, name, String(runs)];
    const env = { ...process.env, NODE_PATH: path.join(ROOT, 'node_modules') };
    const { status, stdout, stderr } = await run(process.execPath, args, {
      cwd: account.path('Mail'),
      env,
      timeout: LONG,
    });
    expect(status, `${name} hung or crashed: ${stderr}`).toBe(0);
    return JSON.parse(stdout);
  };
}

test(
  'the fuzzer follows coverage to a planted fault',
  async () => {
    const { failure } = await (await prepare())('planted', 1_000_000);
    expect([atob(failure.input).slice(0, 4), failure.error]).toEqual([
      'BUG!',
      expect.stringContaining('planted fault'),
    ]);
  },
  LONG,
);

test(
  'no input makes a parser crash, hang, or break what it promises',
  async () => {
    const fuzz = await prepare();
    const [waiting, results] = [[...TARGETS], {}];
    const work = async () => {
      for (let name = waiting.shift(); name; name = waiting.shift()) results[name] = await fuzz(name, RUNS);
    };
    await Promise.all([work(), work()]);
    const columns = ['runs', 'kept', 'atSeeds', 'features'];
    report('Fuzzing: inputs run and kept, and coverage features from the seeds and in the end', results, columns);
    expect(Object.entries(results).flatMap(([name, { failure }]) => (failure ? { name, ...failure } : []))).toEqual([]);
    for (const [name, { features, atSeeds }] of Object.entries(results))
      expect(features, name).toBeGreaterThan(atSeeds);
  },
  LONG,
);
