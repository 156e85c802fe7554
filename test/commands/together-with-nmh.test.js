import { expect } from 'vitest';
import { readSequences } from '../../src/mh/sequences.ts';
import { Home, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { NMH, testWith } from '../support/programs.js';
import { startUntilCall } from '../support/strace.js';

const RCVSTORE = '/usr/lib/mh/rcvstore';
const ROUNDS = 5;
const range = (first, count) => Array.from({ length: count }, (_, index) => first + index);
const subjectOf = (text) => /^Subject: (.*)/m.exec(text)[1];

async function workTogether() {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  const [toKeep, toFile, toRemove] = [0, 1, 2].map((part) => range(1 + part * ROUNDS, ROUNDS));
  home.fill(
    'inbox',
    range(1, 3 * ROUNDS + 1).map((number) => message(`old ${number}`)),
  );
  home.fill(
    'source',
    toKeep.map((number) => message(`incoming ${number}`)),
  );
  home.write('Mail/inbox/.mh_sequences', `cur: 1\nold: 1-${3 * ROUNDS}\n`);

  // Ours start at the worst moment, when nmh has read the sequences and is about to write them, and run on beside
  // its next command. nmh's own commands take turns, since two of them at once lose updates of each other's.
  const ours = [];
  const overlap = async (command, input, lines) => {
    const { exit } = await startUntilCall(home, command, { call: 'ftruncate', delayMs: 100, input });
    for (const line of lines) ours.push(runInProcess(home, line.split(' ')));
    expect(await exit).toBe(0);
  };
  for (const index of range(0, ROUNDS)) {
    await overlap([RCVSTORE, '+inbox'], message(`new ${index}`), [
      `refile -src +source ${toKeep[index]} +inbox`,
      `rmm +inbox ${toRemove[index]}`,
    ]);
    await overlap([`${NMH}/mark`, '+inbox', `${toKeep[index]}`, '-sequence', 'marked', '-add', '-nozero'], '', [
      `pick +inbox ${toKeep[index]} -subject old -sequence picked -nozero`,
      `refile -src +inbox ${toFile[index]} +filed -retainsequences`,
    ]);
  }
  for (const result of await Promise.all(ours)) expect(result).toMatchObject({ status: 0, stderr: '' });

  const subjects = (folder) => home.messages(folder).map(subjectOf).sort();
  const named = (kind, numbers) => numbers.map((number) => `${kind} ${number}`);
  const arrived = named('new', range(0, ROUNDS));
  expect(subjects('inbox')).toEqual(
    [...named('old', [...toKeep, 3 * ROUNDS + 1]), ...named('incoming', toKeep), ...arrived].sort(),
  );
  expect(subjects('filed')).toEqual(named('old', toFile).sort());
  expect(toRemove.map((number) => subjectOf(home.read(`Mail/inbox/,${number}`)))).toEqual(named('old', toRemove));

  const sequences = await readSequences(home.profile(), home.path('Mail/inbox'));
  for (const name of ['marked', 'picked', 'old']) expect(`${sequences.get(name)}`, name).toBe(`1-${ROUNDS}`);
  const unseen = home.numbers('inbox').filter((number) => sequences.get('unseen').has(number));
  expect(unseen.map((number) => subjectOf(home.read(`Mail/inbox/${number}`)))).toEqual(expect.arrayContaining(arrived));
  expect(home.sequences('filed')).toBe(`old: 1-${ROUNDS}\n`);
}

// nmh sleeps for a second whenever it finds the lock taken, so several homes wait at once.
testWith('nmh', 'strace')(
  'mark and rcvstore in a loop beside refile, pick and rmm lose no message and no sequence update',
  () => Promise.all(range(0, 4).map(workTogether)),
);
