import fs from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { readSequences } from '../../src/mh/sequences.ts';
import { programPath, run, testWith } from '../support/programs.js';
import { MINUTE, mail, RulesHome, subjectOf } from '../support/rules.js';
import { sink } from '../support/servers.js';

const RULES = `Target club TargetPattern "club@*"
Target inbox TargetPattern "reader@*"
Target backup TargetPattern "reader@*"
Folder +read Query "Enamel:status=Old"
Folder talk Query "Message822:Subject=talk*"
Expire inbox Query "Message822:Subject=junk"
Expire club Status Old
Redirect club
member@example.org
`;
const CLUB = { To: 'club@example.org' };
const NEW_MAIL = [
  mail('news', CLUB),
  mail('talk', { ...CLUB, Cc: 'reader@example.org' }),
  mail('twin', CLUB),
  mail('twin', CLUB),
  mail('letter'),
  mail('junk', { To: 'nobody@example.org' }),
];
const WANTED = {
  read: ['fetched'],
  club: ['news', 'twin', 'twin'],
  'club/talk': ['talk'],
  inbox: ['letter'],
  'inbox/talk': ['talk'],
  backup: ['letter'],
  'backup/talk': ['talk'],
};
const KILLS = 24;

async function setUp(relay) {
  const home = new RulesHome(RULES, {
    profile: 'Unseen-Sequence: unseen\n',
    rc: `relay: smtp://127.0.0.1:${relay.port}`,
  });
  await home.run();
  await home.receive(mail('fetched', { To: 'nobody@example.org' }));
  await home.run();
  await home.pop('inbox', 1);
  await home.receive(...NEW_MAIL);
  relay.received.length = 0;
  return home;
}

/** strace counts calls for each thread, so one thread does all the syncing. */
const traced = (home, ...options) =>
  run('strace', ['-f', '-o', home.path('trace'), ...options, process.execPath, programPath('mhctl'), 'rules'], {
    env: home.env({ UV_THREADPOOL_SIZE: '1' }),
  });

async function expectComplete(home, relay, point) {
  expect(home.tree(), point).toEqual(WANTED);
  for (const folder of Object.keys(WANTED)) {
    const sequences = await readSequences(home.profile(), home.path(`Mail/${folder}`));
    const members = sequences.get(folder === 'read' ? 'popped' : 'unseen');
    expect(
      home.numbers(folder).filter((number) => !members?.has(number)),
      `${point}: ${folder}`,
    ).toEqual([]);
  }
  const sent = relay.received.map(({ text }) => subjectOf(text));
  expect([...new Set(sent)].sort(), point).toEqual(['news', 'talk', 'twin']);
  expect(sent.length, point).toBeLessThanOrEqual(4);
}

testWith('strace')(
  'a run that is killed at any step loses nothing, and the next completes it',
  async () => {
    const relay = await sink();
    const whole = await setUp(relay);
    const steps = '/^((un)?link(at)?|rename(at2?)?|mkdir(at)?|fsync|pwrite64|ftruncate)$';
    expect(await traced(whole, '-e', `trace=${steps}`)).toMatchObject({ status: 0, stderr: '' });
    await expectComplete(whole, relay, 'no kill');
    expect(relay.received).toHaveLength(3);
    const counts = {};
    const points = [...whole.read('trace').matchAll(/^\d+ +(\w+)\(/gm)].map(([, call]) => {
      counts[call] = (counts[call] ?? 0) + 1;
      return [call, counts[call]];
    });
    const [chosen] = fc.sample(fc.subarray(points, { minLength: KILLS, maxLength: KILLS }), { seed: 1939, numRuns: 1 });

    let kills = 0;
    for (const [call, nth] of chosen) {
      const point = `${call} ${nth}`;
      Date.now.mockRestore();
      const home = await setUp(relay);
      const killed = await traced(home, '-e', `trace=${call}`, '-e', `inject=${call}:signal=KILL:when=${nth}`);
      // The last calls save the indexes, and how many there are depends on a timer.
      if (killed.signal === 'SIGKILL') kills++;
      else expect(killed.status, point).toBe(0);
      const left = Object.values(home.tree()).flat();
      expect(left, point).toEqual(expect.arrayContaining(['fetched', 'news', 'talk', 'letter']));
      expect(left.filter((subject) => subject === 'twin').length, point).toBeGreaterThan(1);

      home.restart();
      home.travel(MINUTE);
      expect(
        (await home.run()).filter((line) => line.startsWith('!')),
        point,
      ).toEqual([]);
      await expectComplete(home, relay, point);
      expect(fs.readFileSync(home.path('Mail/inbox/,7'), 'utf8'), point).toContain('Subject: junk');
      expect(await home.run(), point).toEqual([]);
    }
    expect(kills).toBeGreaterThan(KILLS * 0.75);
  },
  300_000,
);
