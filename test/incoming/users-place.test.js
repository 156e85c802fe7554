// A server changes neither the current folder nor `cur`, or the user's next bare `rmm` would take the wrong message.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { mbox, message } from '../support/home.js';
import { MMH_PACKAGE, unpackMmh } from '../support/mmh.js';
import { NMH, testWith } from '../support/programs.js';
import { eventually, gate, Site } from '../support/servers.js';

const [old, fresh, sorted, listed] = ['old', 'fresh', 'sorted', 'listed'].map((subject) => message(subject));
const withNmh = testWith('nmh');
const PATIENT = 'inc-timeout: 0\npick-timeout: 0\nrmm-timeout: 0\n';

/** The user has just read message 2 of +lists, and mail is waiting. */
function atWork(site = new Site(), context = 'Mail/context') {
  const { home } = site;
  home.fill('inbox', [old]);
  home.fill('lists', [listed, listed]);
  home.write('Mail/inbox/.mh_sequences', 'cur: 1\n');
  home.write('Mail/lists/.mh_sequences', 'cur: 2\n');
  home.write(context, 'Current-Folder: lists\n');
  home.write('Mail/drop', mbox(fresh, sorted));
  const place = () => [
    /Current-Folder: (.*)/.exec(home.read(context))[1],
    ...['inbox', 'lists'].map((folder) => /cur: (.*)/.exec(home.read(`Mail/${folder}/.mh_sequences`))?.[1]),
  ];
  return { site, home, place, configure: (text) => home.write('.mhpopdrc', PATIENT + text) };
}

const AS_IT_WAS = ['lists', '1', '2'];

async function deleteLast(site) {
  const client = await site.pop3();
  await client.send('DELE 2');
  expect(await client.quit()).toMatch(/^\+OK/);
}

/** A login takes in and sorts, and leaves the place. To remove the last message then clears the inbox's `cur`. */
async function expectPlaceKept({ site, home, place }) {
  expect([await site.download(), home.messages('other'), place()]).toEqual([[old, fresh], [sorted], AS_IT_WAS]);
  await deleteLast(site);
  expect([home.messages('inbox'), place()]).toEqual([[old], ['lists', undefined, '2']]);
}

for (const [name, it, mhPath] of [
  ["nmh's programs", withNmh, NMH],
  ['the built-in commands', test, 'builtin'],
]) {
  describe(`with ${name}`, () => {
    it('inc, pick and rmm keep the place', async () => {
      const desk = atWork();
      desk.configure(`mh-Path: ${mhPath}\nincproc: inc -changecur\nrmmproc: rmm`);
      desk.home.write('Mail/.pick', 'other: pick -subject sorted -sequence cur');
      await expectPlaceKept(desk);
    });

    it('private sequences are read and written', async () => {
      const { site, home, place, configure } = atWork(new Site({ profile: 'Unseen-Sequence: u' }));
      configure(`mh-Path: ${mhPath}`);
      fs.appendFileSync(home.path('Mail/context'), `atr-u-${home.path('Mail/inbox')}: 1\n`);
      home.write('Mail/.pick', 'other: pick u -subject sorted');
      expect([await site.download(), place()]).toEqual([[old, fresh], AS_IT_WAS]);
      expect(home.read('Mail/context')).toContain(`atr-u-${home.path('Mail/inbox')}: 1-2\n`);
      expect(home.names('inbox')).toEqual(['.mh_sequences', '1', '2']);
    });
  });
}

testWith({ file: MMH_PACKAGE, hint: 'run scripts/fetch-mmh.sh' })("mmh's programs keep the place", async () => {
  const desk = atWork(new Site({ settings: 'mh-profile: .mmh/profile' }), '.mmh/context');
  const bin = await unpackMmh(desk.site.path('mmh'));
  desk.home.write('.mmh/profile', 'Path: Mail\npick: -form =%(msg)\n');
  desk.configure(`mh-Path: ${bin}\nenvpath: ${bin}:/usr/bin:/bin\nMailDrop: drop\nrmmproc: rmm`);
  desk.home.write('Mail/.pick', 'other: pick -subject sorted');
  await expectPlaceKept(desk);
});

withNmh('scripts that call nmh keep the place, and that of a pick line finds the inbox current', async () => {
  const desk = atWork();
  const { home } = desk;
  const rmmproc = home.script('remove', `${NMH}/rmm +inbox "$@"`);
  desk.configure(`incproc: ${home.script('fetch', `${NMH}/inc`)}\nrmmproc: ${rmmproc}`);
  home.write('Mail/.pick', `other: ${home.script('choose', `${NMH}/pick -subject sorted`)}`);
  await expectPlaceKept(desk);
});

withNmh("a bare rmm while a pick line's script runs takes the message that the user has read", async () => {
  const { site, home } = atWork();
  const slow = gate(home);
  home.write('Mail/.pick', `other: ${home.script('choose', `${NMH}/pick -subject sorted; ${slow.wait}`)} &`);
  await site.download();
  await slow.reached();
  await home.nmh(['rmm']);
  expect([home.numbers('inbox'), home.numbers('lists')]).toEqual([[1, 2, 3], [1]]);
  slow.open();
  await eventually(() => expect(home.messages('other')).toEqual([sorted]));
});

withNmh("a change of folder that the user makes meanwhile stands, though the script's inc overwrites it", async () => {
  const { site, home, place, configure } = atWork();
  home.mkdir('Mail/elsewhere');
  const slow = gate(home);
  configure(`incproc: ${home.script('fetch', `${slow.wait}; /bin/sleep 1; ${NMH}/inc`)}`);
  const download = site.download();
  await slow.reached();
  await home.nmh(['folder', '+elsewhere']);
  slow.open();
  expect([await download, place()]).toEqual([
    [old, fresh, sorted],
    ['elsewhere', '1', '2'],
  ]);
});

withNmh('cur follows its message when a script renumbers the inbox', async () => {
  const { site, home, place, configure } = atWork();
  fs.renameSync(home.path('Mail/inbox/1'), home.path('Mail/inbox/2'));
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\n');
  configure(`incproc: ${home.script('fetch', `${NMH}/inc; ${NMH}/folder -pack`)}`);
  expect([await site.download(), place()]).toEqual([[old, fresh, sorted], AS_IT_WAS]);
});
