// Identical copies whose suffixes do not follow from their order, and messages that a client deleted and that stay.
import fs from 'node:fs';
import { expect } from 'vitest';
import { mail } from '../../support/rules.js';
import { eventually } from '../../support/servers.js';
import { headings } from '../state-files.js';
import { pop3View } from '../views.js';

const SETTINGS = 'incproc:\nrmmproc:\nmy-folders: inbox work\n';

export default {
  claim: 'POP3 UIDs keep their suffixes, and deleted mail is not offered again',
  directory: 'Mail',

  async write(site, bin) {
    const { home } = site;
    home.write('.mhpopdrc', SETTINGS);
    const fill = (folder, subjects) =>
      home.fill(
        folder,
        subjects.map((subject) => mail(subject)),
      );
    fill('inbox', ['twin', 'twin', 'twin', 'twin', 'deleted', 'annotated']);
    fill('work', ['twin', 'report']);
    const server = await site.start('mhpopd', [], { bin });
    const client = await site.pop3();
    for (const number of [2, 5]) expect(await client.send(`DELE ${number}`)).toMatch(/^\+OK/);
    await client.quit();
    fs.unlinkSync(home.path('Mail/inbox/1'));
    home.write('Mail/inbox/6', `Replied: Thu, 01 Jan 2026 00:00:00 +0000\n${mail('annotated')}`);
    const offered = await pop3View(site);
    // An index is written some time after the session.
    await eventually(() => {
      expect(headings(home, /^inbox\..*\.(index|record)$/)[0]).toMatch(/^mhpopd-(index 1 5 |record 1$)/);
      expect(headings(home, /^work\..*\.(index|record)$/)).toHaveLength(1);
    });
    await server.stop();
    return { offered };
  },

  async check(site, { offered }) {
    const { home } = site;
    home.write('.mhpopdrc', SETTINGS);
    const suffixed = offered.map(({ subject, uid }) => subject + uid.slice(32));
    expect(suffixed).toEqual(['twin-3', 'twin-4', 'annotated', 'twin-5', 'report']);

    const first = await site.start('mhpopd');
    expect(await pop3View(site)).toEqual(offered);
    home.write('Mail/inbox/7', mail('later'));
    home.write('Mail/work/3', mail('latest'));
    const withNewMail = await pop3View(site);
    expect(withNewMail.filter(({ subject }) => !subject.startsWith('late'))).toEqual(offered);
    expect(withNewMail).toHaveLength(offered.length + 2);
    await first.stop();

    expect(headings(home, /\.record$/)).toEqual(['mhpopd-record 2', 'mhpopd-record 2']);
    await site.start('mhpopd');
    expect(await pop3View(site)).toEqual(withNewMail);
    expect(home.numbers('inbox')).toEqual([2, 3, 4, 5, 6, 7]);
  },
};
