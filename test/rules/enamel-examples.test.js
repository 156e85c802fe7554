// The examples in Enamel's description of MCP, with our own addresses.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { DAY, MINUTE, mail, RulesHome } from '../support/rules.js';
import { Site, sink } from '../support/servers.js';

test('LogFile gets a line for each action', async () => {
  const home = new RulesHome('');
  home.mkdir('log');
  home.setRules(`LogFile ${home.path('log/MCP.log')}\nFolder a Query "Message822:Subject=*a*"\n`);
  home.fill('inbox', [mail('=?utf-8?q?a=0Aforged_line?='), mail('b')]);
  await home.run();
  await home.run();
  expect(home.read('log/MCP.log')).toMatch(/^\S+Z \+inbox 1 "a forged line": filed in \+inbox\/a as 1 \(line 2\)\n$/);
  expect(fs.statSync(home.path('log/MCP.log')).mode & 0o777).toBe(0o600);
});

test('Index Message822:To is accepted, and queries work with or without it', async () => {
  const home = new RulesHome('Index Message822:To\nFolder found Query "Message822:To=b@* || Message822:Subject=c"');
  home.fill(
    'inbox',
    [...'abc'].map((name) => mail(name, { To: `${name}@example.org` })),
  );
  await home.run();
  expect(home.tree()).toEqual({ inbox: ['a'], 'inbox/found': ['b', 'c'] });
});

test('Folder BeDevTalk takes new, unfiled mail to or copied to the list', async () => {
  const home = new RulesHome(`Folder Mine Query "Message822:Subject=mine"
Folder BeDevTalk Query "Enamel:status=New && Enamel:folder=None &&
((Message822:To=*[dD]ev[tT]alk@[bB]e.example.org*) ||
(Message822:Cc=*[dD]ev[tT]alk@[bB]e.example.org*))"`);
  const list = 'Talk <DevTalk@Be.example.org>';
  home.fill('inbox', [
    mail('to', { To: 'devtalk@be.example.org' }),
    mail('cc', { Cc: `a@example.org,\n ${list}` }),
    mail('shouted', { To: 'DEVTALK@be.example.org' }),
    mail('old', { To: list }),
    mail('mine', { To: list }),
  ]);
  await home.pop('inbox', 4);
  await home.run();
  expect(home.tree()).toEqual({ inbox: ['shouted', 'old'], 'inbox/BeDevTalk': ['to', 'cc'], 'inbox/Mine': ['mine'] });
});

test('Redirect with ReplyTo makes a mailing list, whose members end at a blank line', async () => {
  const relay = await sink();
  const home = new RulesHome(
    `Redirect club ReplyTo club@example.org
a@example.org
b@example.org

Target club TargetPattern "club@example.org"`,
    { rc: `relay: smtp://127.0.0.1:${relay.port}` },
  );
  await home.run();
  await home.receive(mail('meeting', { To: 'club@example.org', 'Reply-To': 'me@example.org' }), mail('private'));
  await home.run();
  expect(relay.received).toMatchObject([{ from: 'owner@example.org', to: ['a@example.org', 'b@example.org'] }]);
  expect(relay.received[0].text.match(/^Reply-To: .*/gm)).toEqual(['Reply-To: club@example.org']);
});

const JOHN_AND_LISA = `Target john TargetPattern "john@dow.example.org"
Target lisa TargetPattern "lisa@dow.example.org"
Target special TargetPattern "*.de.example.org"
Target normal Default
`;

test('john and lisa each get their mail, both get what is for both, and a local Default gets the rest', async () => {
  const home = new RulesHome(JOHN_AND_LISA);
  home.fill('inbox', [
    mail('his', { To: 'John <John@Dow.example.org>' }),
    mail('both', { To: 'friends: lisa@dow.example.org;', Cc: 'john@dow.example.org' }),
    mail('named only', { To: '"john@dow.example.org" <littlejohn@dow.example.org>' }),
    mail('blind', { 'Delivered-To': 'lisa@dow.example.org' }),
  ]);
  await home.run();
  expect(home.tree()).toEqual({ john: ['his', 'both'], lisa: ['both', 'blind'], normal: ['named only'] });
  expect(fs.statSync(home.path('Mail/john/2')).ino).toBe(fs.statSync(home.path('Mail/lisa/1')).ino);
});

test('with relays, special takes submitted mail for one country and normal the rest, and neither takes incoming mail', async () => {
  const [special, normal] = [await sink(), await sink()];
  const site = new Site({
    rc: `relay-special: smtp://127.0.0.1:${special.port}\nrelay-Normal: smtp://127.0.0.1:${normal.port}\n`,
  });
  site.home.write('Mail/.rules', JOHN_AND_LISA);
  const to = ['hans@post.de.example.org', 'ann@example.org', 'GRETE@post.DE.example.org'];
  expect(await (await site.smtp()).submit(mail('out'), { to })).toMatch(/^250/);
  expect(special.received).toMatchObject([{ to: [to[0], to[2]], text: expect.stringContaining('Body of out.') }]);
  expect(normal.received).toMatchObject([{ to: [to[1]] }]);

  site.home.fill('inbox', [mail('in', { To: to[0] })]);
  expect(await site.download()).toEqual([mail('in', { To: to[0] })]);
});

test('NewsGroups takes postings, and Source keeps those that came in from going out again', async () => {
  const gateway = await sink();
  const home = new RulesHome(
    'Target news NewsGroups "comp.mail.*,de.test" Source inc\nTarget nntp NewsGroups "*" Source smtp',
    {
      rc: `relay-nntp: smtp://127.0.0.1:${gateway.port}`,
    },
  );
  const posting = (groups) => mail(groups, { To: null, Newsgroups: groups });
  home.fill('inbox', [posting('alt.test, comp.mail.mh'), posting('de.test.more')]);
  await home.run();
  expect(home.tree()).toEqual({ news: ['alt.test, comp.mail.mh'], inbox: ['de.test.more'] });
  expect(gateway.received).toEqual([]);

  home.write('Mail/draft', mail('mine', { To: 'gateway@example.org', Newsgroups: 'de.test' }));
  expect(await home.mhctl(['send'])).toMatchObject({ status: 0, stderr: '' });
  expect(gateway.received).toMatchObject([{ to: ['gateway@example.org'] }]);
});

test('Expire private Status Old Folder SpaceModelers Age 10d needs all three', async () => {
  const home = new RulesHome(`Target private Default
Folder SpaceModelers Query "Message822:Subject=rocket*"
Expire private Status Old Folder SpaceModelers Age 10d`);
  home.fill('inbox', [mail('rocket, read'), mail('rocket, unread'), mail('letter, read')]);
  await home.run();
  await home.pop('private/SpaceModelers', 1);
  await home.pop('private', 1);
  home.travel(10 * DAY - MINUTE);
  expect(await home.run()).toEqual([]);
  home.travel(2 * MINUTE);
  expect(await home.run()).toEqual(['+private/SpaceModelers 1 "rocket, read": expired (line 3)']);
  expect(home.tree()).toEqual({ private: ['letter, read'], 'private/SpaceModelers': ['rocket, unread'] });
  expect(home.read('Mail/private/SpaceModelers/,1')).toBe(mail('rocket, read'));
});

test.each([
  ['"30m"', 30 * MINUTE],
  ['90s', 90_000],
  ['2h', 120 * MINUTE],
  ['3', 3 * DAY],
])('Age %s', async (age, ms) => {
  const home = new RulesHome(`Expire inbox Age ${age}`);
  home.fill('inbox', [mail('a')]);
  home.travel(ms - 30_000);
  expect(await home.run()).toEqual([]);
  home.travel(31_000);
  expect(await home.run()).toHaveLength(1);
  expect(home.tree()).toEqual({});
});

test('SetAttribute turns Deleted into Expired, and what is Expired is removed', async () => {
  const home = new RulesHome(`SetAttribute Enamel:status Value "Expired" Query "Enamel:status=Deleted"
SetAttribute Enamel:status Value "Deleted" Query "Enamel:status=New && Message822:Subject=junk"`);
  home.fill('inbox', [mail('junk'), mail('wanted'), mail('fetched')]);
  await home.pop('inbox', 3);
  expect(await home.run()).toEqual(['+inbox 1 "junk": expired (line 1)']);
  expect(home.tree()).toEqual({ inbox: ['wanted', 'fetched'] });
});
