// A login with the inc of nmh or mmh loses no text, whatever those would make of the maildrop.
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { mbox, message } from '../support/home.js';
import { MMH_PACKAGE, unpackMmh } from '../support/mmh.js';
import { NMH, testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';

const [one, two, three] = ['one', 'two', 'three'].map((subject) => message(subject));
const withNmh = testWith('nmh');
const withMmh = testWith({ file: MMH_PACKAGE, hint: 'run scripts/fetch-mmh.sh' });
const PATIENT = 'inc-timeout: 0\n';

const nmhSite = (profile = '') => new Site({ rc: PATIENT, profile: `Unseen-Sequence: u\n${profile}` });

async function mmhSite() {
  const site = new Site({ settings: 'mh-profile: .mmh/profile' });
  const bin = await unpackMmh(site.path('mmh'));
  site.home.write('.mmh/profile', 'Path: Mail\ninc: -form =%(msg)\n');
  site.home.write('.mhpopdrc', `${PATIENT}mh-Path: ${bin}\nenvpath: ${bin}:/usr/bin:/bin\nMailDrop: drop\n`);
  return site;
}

async function logIn(site) {
  await (await site.pop3()).quit();
  return [site.home.messages('inbox'), site.home.read('Mail/drop')];
}

describe.each([
  ['nmh', withNmh, nmhSite, '.mh_profile'],
  ['mmh', withMmh, mmhSite, '.mmh/profile'],
])('with %s', (_name, it, makeSite, profileFile) => {
  for (const [name, text] of [
    ['a paragraph that starts with "From "', message('meeting', 'Hello,\n\nFrom now on we meet on Fridays.\nAnn\n')],
    ['a NUL', message('nul', 'before\0after\nmore\n')],
    ['dashes at the end of the header', 'Subject: dashes\n--- some words\nbody\n'],
    ['a header line of 1,200 bytes with no colon', `Subject: long\n${'x'.repeat(1200)}\n\nbody\n`],
  ]) {
    it(`a message with ${name} is stored whole, once and unseen`, async () => {
      const site = await makeSite();
      site.home.write('Mail/drop', mbox(one, text, two));
      expect(await logIn(site)).toEqual([[one, text, two], '']);
      expect(site.home.sequences('inbox')).toContain('u: 1-3\n');
      expect(site.home.names('inbox')).toEqual(['.mh_sequences', '1', '2', '3']);
    });
  }

  it('an empty message or text before the first postmark costs no other', async () => {
    const site = await makeSite();
    site.home.write('Mail/drop', mbox('', one));
    expect(await logIn(site)).toEqual([[one], '']);
    site.home.write('Mail/drop', `stray words\n\n${mbox(two)}`);
    expect(await logIn(site)).toEqual([[one, 'stray words\n', two], '']);
  });

  it('a maildrop with CR line ends is left, and the log says why', async () => {
    const site = await makeSite();
    const drop = mbox(one, two).replaceAll('\n', '\r');
    site.home.write('Mail/drop', drop);
    expect(await logIn(site)).toEqual([[], drop]);
    await site.mhpopd.waitFor(/incproc failed.*CR alone/);
  });

  it('add-hook runs for each message', async () => {
    const site = await makeSite();
    const { home } = site;
    const hook = home.script('hook', '/bin/cat "$1" >> "$HOME/added"');
    home.write(profileFile, `add-hook: ${hook}\n${home.read(profileFile)}`);
    home.write('Mail/drop', mbox(one, two));
    expect(await logIn(site)).toEqual([[one, two], '']);
    expect(home.read('added')).toBe(one + two);
  });
});

withNmh("nmh's inc files the messages in their order, and they have the present time", async () => {
  const site = new Site({ settings: 'debuglevel: 1', rc: PATIENT });
  const mail = Array.from({ length: 100 }, (_, index) => message(`number ${index}`));
  const written = fs.statSync(site.home.write('Mail/drop', mbox(...mail))).mtimeMs;
  expect(await logIn(site)).toEqual([mail, '']);
  expect(fs.statSync(site.home.path('Mail/inbox/1')).mtimeMs).toBeGreaterThanOrEqual(written);
  await site.mhpopd.waitFor(/finished .*mh\/inc status=0/);
  expect(site.mhpopd.log).not.toContain('built-in inc');
});

testWith('nmh', 'strace')("when nmh's inc is killed half-way, each message is still stored once", async () => {
  const site = nmhSite();
  const { home } = site;
  home.script('bin/inc', `exec /usr/bin/strace -o trace -e inject=/chmod:signal=KILL:when=2 ${NMH}/inc "$@"`);
  fs.symlinkSync(`${NMH}/mhparam`, home.path('bin/mhparam'));
  home.write('.mhpopdrc', `${PATIENT}mh-Path: ${home.path('bin')}`);
  home.write('Mail/drop', mbox(one, two, three));
  expect(await logIn(site)).toEqual([[one, two, three], '']);
  await site.mhpopd.waitFor(/built-in inc takes over.*SIGKILL/);
});

withNmh('the source and the folder may be named by switches, and -notruncate holds', async () => {
  const text = message('meeting', 'Hello,\n\nFrom now on we meet on Fridays.\n');
  const site = nmhSite('inc: -file other -truncate');
  const { home } = site;
  home.write('.mhpopdrc', `${PATIENT}incproc: inc +new`);
  home.write('other', mbox(text));
  await site.download();
  expect([home.messages('new'), home.read('other')]).toEqual([[text], '']);
  home.write('.mhpopdrc', `${PATIENT}incproc: inc -notruncate`);
  home.write('other', mbox(one));
  expect([await site.download(), home.read('other')]).toEqual([[one], mbox(one)]);
});

for (const code of ['EIO', 'EDQUOT']) {
  testWith('nmh', 'strace')(`when the folder's sync fails with ${code}, the maildrop keeps its mail`, async () => {
    const site = nmhSite();
    const { home } = site;
    home.write('Mail/drop', mbox(one));
    const inject = ['-P', home.path('Mail/inbox'), '-e', `inject=fsync:error=${code}`];
    await site.start('mhpopd', [], { wrapper: ['strace', '-D', '-f', '-o', home.path('trace'), ...inject] });
    expect(await logIn(site)).toEqual([[], mbox(one)]);
  });
}
