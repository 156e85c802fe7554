// A ledger that alone knows an attribute and who filed what, and a redirect that has reached one of two addresses.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { mbox } from '../../support/home.js';
import { programPath, run } from '../../support/programs.js';
import { DAY, mail, subjectOf } from '../../support/rules.js';
import { sink } from '../../support/servers.js';
import { headings, stateFiles } from '../state-files.js';

const [ANN, BOB] = ['ann@example.org', 'bob@example.org'];
const RULES = `Target club TargetPattern "club@*"
Folder lists Query "Message822:Subject=list*"
Expire trash Age 1d Query "keep!=yes"
Redirect club
${ANN}
${BOB}

`;

async function startRelay(home, refuse) {
  const relay = await sink({ refuse });
  const settings = ['mh-Path: builtin', 'Local-Mailbox: reader@example.org', `relay: smtp://127.0.0.1:${relay.port}`];
  home.write('.mhpopdrc', `${settings.join('\n')}\n`);
  return relay;
}

/** `now` sets the program's clock. */
function runRules(home, { bin = path.dirname(programPath('mhctl')), now } = {}) {
  const clock = now ? ['--import', home.write('clock.mjs', `Date.now = () => ${now};`)] : [];
  return run(process.execPath, [...clock, path.join(bin, 'mhctl.js'), 'rules', '--inc'], { env: home.env() });
}

const deliveries = ({ received }) => received.map(({ text, to }) => [subjectOf(text), ...to]);

export default {
  claim: 'the rules go on from their ledger, and a queued redirect reaches only those who lack it',
  directory: 'Mail',

  async write({ home }, bin) {
    const relay = await startRelay(home, { [BOB]: 451 });
    home.write('Mail/.rules', `${RULES}SetAttribute keep Value yes Query "Message822:Subject=kept"`);
    home.fill('trash', [mail('kept'), mail('junk')]);
    home.write('Mail/drop', mbox(mail('list, by hand'), mail('list'), mail('news', { To: 'club@example.org' })));
    expect((await runRules(home, { bin })).stderr).toContain(`${BOB}, to be tried again`);
    const trashedBy = Date.now();
    home.write('Mail/.rules', `${RULES}Index keep`);
    fs.renameSync(home.path('Mail/inbox/lists/1'), home.path('Mail/inbox/5'));
    return { delivered: deliveries(relay), trashedBy };
  },

  async check({ home }, { delivered, trashedBy }, { isCopy }) {
    const relay = await startRelay(home);
    expect(delivered).toEqual([['news', ANN]]);
    expect(stateFiles(home, /^redirect\.1\./)).toHaveLength(2);
    expect(await runRules(home)).toMatchObject({
      stdout: '+club "news": redirected to 1 address (line 4)\n',
      stderr: '',
    });
    expect(headings(home, /^rules\.ledger$/)).toEqual(['mhpopd-rules 2']);

    // The age of a message starts anew when its file is replaced by a copy.
    const now = Math.max(trashedBy, isCopy ? Date.now() : 0) + DAY;
    expect(await runRules(home, { now })).toMatchObject({ stdout: '+trash 2 "junk": expired (line 3)\n', stderr: '' });

    // What the rules filed is still theirs to file, and what the user filed is not.
    home.write(
      'Mail/.rules',
      'Folder lists Query "Message822:Subject=none"\nFolder +all Query "Message822:Subject=list*"',
    );
    await runRules(home);
    const subjects = (folder) => home.messages(folder).map(subjectOf);
    expect(['inbox', 'inbox/lists', 'all', 'club', 'trash'].map(subjects)).toEqual([
      ['list, by hand'],
      [],
      ['list'],
      ['news'],
      ['kept'],
    ]);
    expect(deliveries(relay)).toEqual([['news', BOB]]);
    expect(stateFiles(home, /^redirect\.1\./)).toEqual([]);
  },
};
