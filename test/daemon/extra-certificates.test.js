import fs from 'node:fs';
import { expect } from 'vitest';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { Site, sink } from '../support/servers.js';

// Node 20 reads the file when it starts. Later versions wait until it is needed.
testWith('root', 'openssl')('a NODE_EXTRA_CA_CERTS that only root can read is trusted by a worker', async () => {
  const site = new Site({ uid: 54321, gid: 54321 });
  const { cert, key, certFile } = await site.certificate();
  fs.chmodSync(certFile, 0o600);
  const next = await sink({ cert, key, secure: true });
  site.home.write('.mhpopdrc', `relay: smtps://127.0.0.1:${next.port}\nsend-timeout: 0\n`);
  await site.start('mhsmtpd', [], { env: { NODE_EXTRA_CA_CERTS: certFile } });
  expect(await (await site.smtp()).submit(message('one'))).toMatch(/^250/);
  expect(next.received).toMatchObject([{ secure: true }]);
});
