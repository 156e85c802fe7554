import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Faults } from '../support/faults.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';

const mail = [message('one'), message('two')];

for (const [name, type] of Object.entries({ NFS: 0x6969, SMB: 0xfe534d42 | 0 })) {
  testWith('gcc')(`on ${name}, which refuses every lease, all messages are offered`, async () => {
    const site = new Site();
    const faults = new Faults();
    site.home.fill('inbox', mail);
    faults.set('nfs', type, site.home.directory);
    await site.start('mhpopd', [], faults.serverOptions);
    expect(await site.download()).toEqual(mail);
  });
}

test('on a local disk, a message that is open for writing waits until it is closed', async () => {
  const site = new Site();
  site.home.fill('inbox', mail);
  const writer = fs.openSync(site.home.path('Mail/inbox/2'), 'a');
  expect(await site.download()).toEqual([mail[0]]);
  fs.closeSync(writer);
  expect(await site.download()).toEqual(mail);
});
