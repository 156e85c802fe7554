// A submission that got its 250 from a worker that then died.
import fs from 'node:fs';
import { expect } from 'vitest';
import { mail, subjectOf } from '../../support/rules.js';
import { eventually } from '../../support/servers.js';
import { sendThroughSink } from '../relay.js';
import { stateFiles } from '../state-files.js';

export default {
  claim: 'an interrupted send brings one notice, and its draft is kept and not sent',
  directory: 'Mail',

  async write(site, bin) {
    await sendThroughSink(site.home, { beforeAccepting: () => new Promise(() => {}) }, 'send-timeout: 0.05\n');
    const server = await site.start('mhsmtpd', [], { bin });
    const reply = await (await site.smtp()).submit(mail('orphan', { From: 'reader@example.org' }));
    const [worker] = server.children(/worker reader/);
    process.kill(worker, 'SIGKILL');
    await eventually(() => expect(fs.existsSync(`/proc/${worker}`)).toBe(false));
    await server.stop();
    return { code: reply.slice(0, 3) };
  },

  async check(site, { code }) {
    const { home } = site;
    const relay = await sendThroughSink(home);
    expect([code, stateFiles(home, /^sending\.1\./).length]).toEqual(['250', 1]);
    const notice = expect.stringMatching(/may not have been sent.*"orphan"[\s\S]*kept in \S+\/Mail\/drafts\/1\./);
    for (const _ of [1, 2]) expect(await site.download()).toEqual([notice]);
    expect(stateFiles(home, /^sending\./)).toEqual([]);
    expect(home.messages('drafts').map(subjectOf)).toEqual(['orphan']);
    expect(relay.received).toEqual([]);
  },
};
