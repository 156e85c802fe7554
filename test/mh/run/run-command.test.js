import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startJob } from '../../../src/mh/run/job.ts';
import { MAX_OUTPUT_BYTES, runCommand } from '../../../src/mh/run/run-command.ts';
import { createLog } from '../../../src/system/log.ts';
import { compileWildcard } from '../../../src/system/wildcard.ts';
import { Home } from '../../support/home.js';
import { gate, Site } from '../../support/servers.js';

const options = { log: createLog(() => {}) };
const runner = () => {
  const profile = new Home().profile();
  return (file, ...args) => runCommand(profile, { name: 'command', file, args: [] }, args, options);
};

test('no byte of the output is lost in 500 runs, and no descriptor is left', async () => {
  const run = runner();
  const expected = Array.from({ length: 3000 }, (_, index) => `${index + 1}\n`).join('');
  const terminals = () =>
    fs
      .readdirSync('/proc/self/fd')
      .filter((fd) => fs.existsSync(`/proc/self/fd/${fd}`) && fs.statSync(`/proc/self/fd/${fd}`).isCharacterDevice())
      .length;
  const before = terminals();
  for (let round = 0; round < 100; round++) {
    const outcomes = await Promise.all(Array.from({ length: 5 }, () => run('/usr/bin/seq', '1', '3000')));
    expect(outcomes.map(({ status, output }) => status === 0 && output === expected)).toEqual(Array(5).fill(true));
  }
  expect(terminals()).toBe(before);
});

test('a command inherits descriptors 0 to 2 only, also beside another and from a server that was given more', async () => {
  const site = new Site();
  const { home } = site;
  const slow = gate(home);
  home.fill('inbox', ['x\n']);
  const list = home.script('list', 'exec /bin/ls /proc/self/fd > $HOME/fds');
  home.write('Mail/.pick', `a: ${home.script('slow', slow.wait)} &\nb: ${list}\n`);
  await site.start('mhpopd', [], { wrapper: ['bash', '-c', 'exec "$@" 77</dev/null', '-'] });
  await site.download();
  slow.open();
  // 3 is the directory that ls is reading.
  expect(home.read('fds')).toBe('0\n1\n2\n3\n');
});

test('output is kept up to its limit, and past it the command still runs to its end', async () => {
  const run = runner();
  const print = (bytes) => run('/usr/bin/head', '-c', String(bytes), '/dev/zero');
  const atLimit = await print(MAX_OUTPUT_BYTES);
  expect([atLimit.status, atLimit.truncated, atLimit.output.length]).toEqual([0, false, MAX_OUTPUT_BYTES]);
  expect(await print(MAX_OUTPUT_BYTES + 1)).toMatchObject({ status: 0, truncated: true });
});

test('a command that never stops talking falls silent at the limit', async () => {
  const profile = new Home().profile();
  const slow = gate(new Home());
  const script = `exec 2>/dev/null; /usr/bin/yes ${'x'.repeat(1000)} & ${slow.wait}; kill $!`;
  const job = startJob(1, (alive) =>
    runCommand(profile, { name: 'sh', file: '/bin/sh', args: [] }, ['-c', script], { ...options, alive }),
  );
  expect(await job.inTime).toBeUndefined();
  slow.open();
  expect((await job.done).truncated).toBe(true);
});

test.each([
  ['Password*:', 'Password (a:b):', true],
  ['Password*:', 'Your Password:', false],
  ['?[a-c][!x]\\*', 'äby*', true],
  ['[]]', ']', true],
  ['[a', '[a', true],
  ['a.c', 'abc', false],
  [`${'*a'.repeat(50)}b`, 'a'.repeat(1000), false],
])('the pattern %s on %s is %s', (pattern, text, matches) => expect(compileWildcard(pattern)(text)).toBe(matches));
