// The drafts of two submissions that the relay put off.
import { expect } from 'vitest';
import { mail, subjectOf } from '../../support/rules.js';
import { sendThroughSink } from '../relay.js';

const [FRIEND, BLIND] = ['friend@example.org', 'blind@example.org'];

const letter = (subject) =>
  mail(subject, { From: 'reader@example.org', To: FRIEND, 'Message-ID': `<${subject}@example.org>` });
const submit = async (site, subject) => (await site.smtp()).submit(letter(subject), { to: [FRIEND, BLIND] });

export default {
  claim: "a client's retry replaces its kept draft, and mhctl sends another to its envelope",
  directory: 'Mail',

  async write(site, bin) {
    await sendThroughSink(site.home, { refuse: { [FRIEND]: 451, [BLIND]: 451 } });
    const server = await site.start('mhsmtpd', [], { bin });
    const codes = [];
    for (const subject of ['kept', 'retried']) codes.push((await submit(site, subject)).slice(0, 3));
    await server.stop();
    return { codes };
  },

  async check(site, { codes }) {
    const { home } = site;
    const relay = await sendThroughSink(home);
    const drafts = () => home.messages('drafts').map(subjectOf);
    expect([codes, drafts()]).toEqual([
      ['451', '451'],
      ['kept', 'retried'],
    ]);
    expect(await submit(site, 'retried')).toMatch(/^250/);
    expect(drafts()).toEqual(['kept']);
    expect(await home.mhctl(['send', home.path('Mail/drafts/1')])).toMatchObject({ status: 0, stderr: '' });
    expect(drafts()).toEqual([]);

    expect(relay.received.map(({ text, from, to }) => [subjectOf(text), from, ...to])).toEqual([
      ['retried', 'reader@example.org', FRIEND, BLIND],
      ['kept', 'reader@example.org', FRIEND, BLIND],
    ]);
    for (const { text } of relay.received) expect(text).not.toMatch(/blind@|^Nmh-/im);
  },
};
