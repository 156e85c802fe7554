// A mail directory that the last release before the store wrote. That release goes on with one too, which shows that
// what is expected here is what it would have done.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { mbox } from '../support/home.js';
import { buildOldRelease, OLD_RELEASE } from '../support/old-release.js';
import { programPath, run, testWith } from '../support/programs.js';
import { DAY, mail, nextFileTime, subjectOf } from '../support/rules.js';
import { eventually, Site, sink } from '../support/servers.js';

const [ANN, BOB] = ['ann@example.org', 'bob@example.org'];
const RULES = `Target club TargetPattern "club@*"
Folder lists Query "Message822:Subject=list*"
Expire trash Age 1d Query "keep!=yes"
Redirect club
${ANN}
${BOB}

`;
const LETTER = mail('letter', { 'Message-ID': '<1@example.org>' });

/** Kills the process when a message of the inbox is about to lose its name there. */
const DIE_BEFORE_REMOVAL = `import fs from 'node:fs';
for (const name of ['renameSync', 'unlinkSync']) {
  const real = fs[name];
  fs[name] = (file, ...rest) => /inbox\\/\\d+$/.test(file) ? process.kill(process.pid, 'SIGKILL') : real(file, ...rest);
}`;

/** `preload` is code that runs before the program. */
function runRules(home, bin, preload = '') {
  const args = ['--import', home.write('preload.mjs', preload), path.join(bin, 'mhctl.js'), 'rules', '--inc'];
  return run(process.execPath, args, { env: home.env() });
}

/** Each offered message as its subject and UID. */
async function offered(site) {
  const client = await site.pop3();
  const subjects = (await client.all()).map(subjectOf);
  const uids = await client.uids();
  await client.quit();
  return subjects.map((subject, index) => `${subject} ${uids[index]}`);
}

async function submitLetter(site, bin) {
  const server = await site.start('mhsmtpd', [], { bin });
  const reply = await (await site.smtp()).submit(LETTER);
  await server.stop();
  return reply;
}

async function useOldRelease(relay) {
  const bin = buildOldRelease();
  const site = new Site();
  const { home } = site;
  const sendproc = home.script('my-send', `[ -e ${home.path('works')} ] && exec /bin/rm "$1"; exit 1`);
  const settings = ['mh-Path: builtin', 'my-folders: inbox inbox/lists', 'rmmproc:', 'Draft-Folder: drafts'];
  home.write('.mhpopdrc', [...settings, `sendproc: ${sendproc}`, `relay: smtp://127.0.0.1:${relay.port}\n`].join('\n'));
  expect(await submitLetter(site, bin)).toMatch(/^451/);

  home.write('Mail/.rules', `${RULES}SetAttribute keep Value yes Query "Message822:Subject=kept"`);
  home.fill(
    'trash',
    ['gap', 'kept', 'restored', 'junk'].map((subject) => mail(subject)),
  );
  const arrival = Math.ceil(fs.statSync(home.path('Mail/trash/4')).ctimeMs);
  await nextFileTime(home);
  const twins = [1, 2, 3, 4].map(() => mail('twin'));
  home.write(
    'Mail/drop',
    mbox(...twins, mail('list, by hand'), mail('list'), mail('news', { To: 'club@example.org' })),
  );
  expect((await runRules(home, bin)).stderr).toContain(`${BOB}, to be tried again`);
  // From here on only the ledger knows the attribute, and the age of the renumbered message.
  home.write('Mail/.rules', `${RULES}Index keep`);
  fs.renameSync(home.path('Mail/trash/4'), home.path('Mail/trash/1'));
  fs.renameSync(home.path('Mail/inbox/lists/1'), home.path('Mail/inbox/5'));

  const server = await site.start('mhpopd', [], { bin });
  const client = await site.pop3();
  await client.send('DELE 2');
  await client.quit();
  fs.unlinkSync(home.path('Mail/inbox/1'));
  const before = await offered(site);
  const index = () => fs.readdirSync(home.path('Mail')).find((name) => /^\.mhpopd\.inbox\..*index$/.test(name));
  await eventually(() => expect(home.read(`Mail/${index()}`)).toMatch(/^mhpopd-index 1 4 /));
  await server.stop();

  home.write('Mail/drop', mbox(mail('list, half filed')));
  expect((await runRules(home, bin, DIE_BEFORE_REMOVAL)).signal).toBe('SIGKILL');
  expect(fs.statSync(home.path('Mail/inbox/6')).nlink).toBe(2);
  fs.renameSync(home.write('Mail/trash/.restored', mail('restored')), home.path('Mail/trash/3'));
  return { site, before, arrival };
}

for (const [name, findPrograms] of [
  ['that release', buildOldRelease],
  ['this version', () => path.dirname(programPath('mhctl'))],
]) {
  testWith('git', OLD_RELEASE)(
    `${name} offers, files, redirects and expires what it should`,
    async () => {
      const refuse = { [BOB]: 451 };
      const relay = await sink({ refuse });
      const { site, before, arrival } = await useOldRelease(relay);
      const { home } = site;
      const subjects = (folder) => home.messages(folder).map(subjectOf);
      expect(before.map((line) => line.replace(/ \w{32}/, ''))).toEqual(['twin-3', 'twin-4', 'list, by hand', 'list']);
      const bin = findPrograms();

      // The second server has only what the first has stored.
      for (const _ of [1, 2]) {
        const server = await site.start('mhpopd', [], { bin });
        expect(await offered(site)).toEqual([...before, expect.stringContaining('list, half filed')]);
        await server.stop();
      }

      delete refuse[BOB];
      const { stdout, stderr } = await runRules(home, bin, `Date.now = () => ${arrival + DAY};`);
      expect([stdout, stderr]).toEqual([
        '+trash 1 "junk": expired (line 3)\n+club "news": redirected to 1 address (line 4)\n',
        '',
      ]);
      expect(relay.received.map(({ text, to }) => [subjectOf(text), ...to])).toEqual([
        ['news', ANN],
        ['news', BOB],
      ]);

      // What the rules filed is still theirs to file, and what the user filed is not.
      home.write(
        'Mail/.rules',
        'Folder lists Query "Message822:Subject=none"\nFolder +all Query "Message822:Subject=list*"',
      );
      await runRules(home, bin);
      expect(['inbox', 'inbox/lists', 'all', 'club', 'trash'].map(subjects)).toEqual([
        ['twin', 'twin', 'twin', 'list, by hand'],
        [],
        ['list', 'list, half filed'],
        ['news'],
        ['kept', 'restored'],
      ]);

      expect(subjects('drafts')).toEqual(['letter']);
      home.write('works', '');
      expect(await submitLetter(site, bin)).toMatch(/^250/);
      expect(subjects('drafts')).toEqual([]);
    },
    180_000,
  );
}
