// What the rules make of the store's ids, and of how it says that a message came.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { isSpare } from '../support/home.js';
import { DAY, mail, nextFileTime, RulesHome } from '../support/rules.js';

const LISTS = 'Folder lists Query "Message822:Subject=list*"';

async function store(home, text, labels) {
  await nextFileTime(home);
  const message = home.folder('inbox').startMessage({ flags: 0, ...labels });
  message.write(Buffer.from(text));
  await home.folder('inbox').append([message]);
}

test("what a client appends or moves into the inbox stays, and our inc's mail is new whatever its file's time", async () => {
  const home = new RulesHome(LISTS);
  await home.run();
  await store(home, mail('list, appended'), { origin: 'client' });
  await store(home, mail('list, from a Maildir'), { origin: 'inc', date: 1000 });
  home.fill('other', [mail('list, moved')]);
  const other = home.folder('other');
  await other.move([...(await other.refresh())], home.folder('inbox'), { origin: 'client' });
  await home.run();
  expect(home.tree()).toEqual({ inbox: ['list, appended', 'list, moved'], 'inbox/lists': ['list, from a Maildir'] });
});

test('when a lost record gives the ids to other messages, each keeps its own attributes and stage', async () => {
  const home = new RulesHome(`${LISTS}\nSetAttribute keep Value yes Query "Message822:Subject=b"`);
  await home.run();
  await home.receive(mail('a'), mail('b'), mail('c'), mail('list'));
  await home.run();
  home.refile('inbox/lists', 1, 'inbox');
  await home.run();
  home.restart();
  for (const name of fs.readdirSync(home.path('Mail/inbox')).filter(isSpare))
    fs.unlinkSync(home.path(`Mail/inbox/${name}`));
  fs.unlinkSync(home.path('Mail/inbox/1'));
  const records = fs.readdirSync(home.path('Mail')).filter((name) => name.endsWith('.record'));
  expect(records).toHaveLength(2);
  for (const name of records) fs.unlinkSync(home.path(`Mail/${name}`));
  home.setRules(`${LISTS}\nIndex keep\nExpire inbox Query "keep!=* && Message822:Subject!=list"`);
  expect(await home.run()).toEqual(['+inbox 3 "c": expired (line 3)']);
});

test('an edit in place keeps the attributes and the age', async () => {
  const home = new RulesHome('SetAttribute old Value yes Query "Message822:Subject=a"');
  home.fill('inbox', [mail('a')]);
  const arrival = Math.ceil(fs.statSync(home.path('Mail/inbox/1')).ctimeMs);
  await nextFileTime(home);
  await home.run();
  home.setRules('Index old\nExpire inbox Age 1d Query "old=yes"');
  for (const subject of ['edited', 'edited again']) {
    fs.writeFileSync(home.path('Mail/inbox/1'), mail(subject));
    expect(await home.run()).toEqual([]);
  }
  Date.now.mockReturnValue(arrival + DAY);
  expect(await home.run()).toEqual(['+inbox 1 "edited again": expired (line 2)']);
});
