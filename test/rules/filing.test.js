import fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { isPopped } from '../../src/store/index.ts';
import { listDirectory } from '../../src/system/directory-reader.ts';
import { testWith } from '../support/programs.js';
import { DAY, mail, nextFileTime, RulesHome, snapshot } from '../support/rules.js';

vi.mock('../../src/system/directory-reader.ts', { spy: true });

const UNSEEN = { profile: 'Unseen-Sequence: unseen\n' };
const LISTS = 'Folder lists Query "Message822:Subject=list*"';

test('a subfolder is of its target, and +F is at the top', async () => {
  const home = new RulesHome(`Target a TargetPattern "a@*"\nTarget b TargetPattern "b@*"
${LISTS}\nFolder +bills Query "Message822:Subject=bill"`);
  const both = { To: 'a@example.org, b@example.org' };
  home.fill('inbox', [mail('list 1', both), mail('list 2'), mail('bill', both), mail('other')]);
  await home.run();
  expect(home.tree()).toEqual({
    'a/lists': ['list 1'],
    'b/lists': ['list 1'],
    'inbox/lists': ['list 2'],
    bills: ['bill'],
    inbox: ['other'],
  });
});

test('the inbox can be one of several targets, and a copy that was removed does not come back', async () => {
  const home = new RulesHome('Target inbox TargetPattern "*"\nTarget backup TargetPattern "*"');
  home.fill('inbox', [mail('a')]);
  await home.run();
  expect(home.tree()).toEqual({ inbox: ['a'], backup: ['a'] });
  fs.unlinkSync(home.path('Mail/backup/1'));
  home.setRules('Target inbox TargetPattern "*"\nTarget backup TargetPattern "*" # edited');
  expect(await home.run()).toEqual([]);
});

test('a later line overrides an earlier one, unless it asks for Enamel:folder=None', async () => {
  const home = new RulesHome(`Folder first Query "Message822:Subject=*"
Folder second Query "Message822:Subject=a"\nFolder third Query "Enamel:folder=None"`);
  home.fill('inbox', [mail('a'), mail('b')]);
  await home.run();
  expect(home.tree()).toEqual({ 'inbox/second': ['a'], 'inbox/first': ['b'] });
});

test('fields are matched decoded and unfolded, in any case of their name', async () => {
  const home = new RulesHome(`Folder hit Query "message822:SUBJECT='Grüße aus Köln'"`);
  const subjects = ['=?iso-8859-1?q?Gr=FC=DFe?= aus\n =?utf-8?b?S8O2bG4=?=', 'Grüße aus Köln', 'Grusse'];
  home.fill('inbox', [...subjects.map((subject) => mail(subject)), '', '\0\xff no header']);
  await home.run();
  expect([home.numbers('inbox/hit'), home.numbers('inbox')]).toEqual([
    [1, 2],
    [3, 4, 5],
  ]);
});

test('attributes last, follow the message, and leave its file alone', async () => {
  const home = new RulesHome('SetAttribute topic Value "tax 2026" Query "Message822:Subject=a"');
  home.fill('inbox', [mail('a'), mail('b')]);
  expect(await home.run()).toEqual(['+inbox 1 "a": set topic to "tax 2026" (line 1)']);
  home.restart();
  fs.renameSync(home.path('Mail/inbox/1'), home.path('Mail/inbox/7'));
  home.setRules('Index topic\nSetAttribute Enamel:folder Value tax Query "topic=tax*"');
  await home.run();
  expect(home.messages('inbox/tax')).toEqual([mail('a')]);
  home.setRules('SetAttribute topic\nFolder None Query "topic!=*"\nFolder tax Query "topic=*"');
  expect(await home.run()).toEqual([
    '+inbox/tax 1 "a": unset topic (line 1)',
    '+inbox/tax 1 "a": filed in +inbox as 3 (line 2)',
  ]);
});

test.each([
  ['remove mail', 'Expire inbox Query "Message822:Subject=a"'],
  ['depend on later ones', 'Folder x Query "k=1"\nSetAttribute k Value 1 Query "Message822:Subject=a"'],
  [
    'undo each other',
    'Folder a Query "Enamel:folder!=a"\nFolder b Query "Enamel:folder=a && k=1"\nSetAttribute k Value 2 Query "k!=1"\nSetAttribute k Query "k=1"\nSetAttribute k Value 1 Query "k=2"',
  ],
])('a second run changes nothing, even with lines that %s', async (_, rules) => {
  const home = new RulesHome(rules);
  home.fill('inbox', [mail('a')]);
  expect(await home.run()).not.toEqual([]);
  const before = snapshot(home.directory);
  expect(await home.run()).toEqual([]);
  home.restart();
  expect(await home.run()).toEqual([]);
  expect(snapshot(home.directory)).toEqual(before);
  home.setRules(`${rules}\n# edited`);
  expect(await home.run()).toEqual([]);
});

test('sequences and deletion go with a message, and it inherits none from a former holder of its number', async () => {
  const home = new RulesHome(
    'Folder +read Query "Enamel:status=Old"\nFolder +read Query "Message822:Subject=c"',
    UNSEEN,
  );
  home.fill('inbox', [mail('a'), mail('b'), mail('c'), mail('d')]);
  home.write('Mail/inbox/.mh_sequences', 'unseen: 1-4\nflagged: 3\n');
  home.write('Mail/read/.mh_sequences', 'stale: 1-2\n');
  await home.pop('inbox', 2);
  await home.run();
  expect(home.tree()).toEqual({ inbox: ['a', 'd'], read: ['b', 'c'] });
  expect(home.sequences('read').split('\n').sort()).toEqual(['', 'flagged: 2', 'popped: 1', 'unseen: 2']);
  expect(home.sequences('inbox')).toBe('unseen: 1 4\ncur: 2\n');
  home.restart();
  expect([...(await home.folder('read').refresh())].map(({ flags }) => isPopped(flags))).toEqual([true, false]);
});

describe.each(['warm', 'cold'])('in a %s process', (kind) => {
  const run = (home) => {
    if (kind === 'cold') home.restart();
    return home.run();
  };

  test('a message that is moved back by hand stays, also after the rules change', async () => {
    const rules = `Target club TargetPattern "club@*"\n${LISTS}`;
    const home = new RulesHome(rules);
    await run(home);
    await home.receive(mail('list'), mail('club', { To: 'club@example.org' }), mail('list, by way of elsewhere'));
    await run(home);
    home.refile('inbox/lists', 1, 'inbox');
    home.refile('club', 1, 'inbox');
    home.refile('inbox/lists', 2, 'elsewhere');
    expect(await run(home)).toEqual([]);
    home.refile('elsewhere', 1, 'inbox');
    home.setRules(`${rules}\n# edited`);
    expect(await run(home)).toEqual([]);
    expect(home.numbers('inbox')).toEqual([1, 2, 3]);
  });

  test('so does one that is put into a target, and one that comes out of an archive', async () => {
    const home = new RulesHome(`Target club TargetPattern "club@*"\n${LISTS}`);
    home.fill('archive', [mail('list 1'), mail('list 2')]);
    await run(home);
    home.refile('archive', 1, 'inbox');
    home.refile('archive', 2, 'club');
    expect(await run(home)).toEqual([]);
  });

  test('identical copies are each filed, whether they come together or later', async () => {
    const home = new RulesHome(LISTS);
    await run(home);
    await home.receive(mail('list'), mail('list'));
    await run(home);
    await home.receive(mail('list'));
    await run(home);
    expect(home.tree()).toEqual({ 'inbox/lists': ['list', 'list', 'list'] });
  });
});

test('one that comes back after the ledger has forgotten it stays too', async () => {
  const home = new RulesHome(LISTS);
  await home.run();
  await home.receive(mail('list'));
  await home.run();
  home.refile('inbox/lists', 1, 'elsewhere');
  await home.run();
  home.travel(31 * DAY);
  home.setRules(`${LISTS} # edited`);
  await home.run();
  expect(home.read('Mail/.mhpopd.rules.ledger')).not.toContain('inbox/lists');
  home.refile('elsewhere', 1, 'inbox');
  expect(await home.run()).toEqual([]);
});

test('a first run, or a new Target line, takes what is New in the inbox and leaves what is Old', async () => {
  const home = new RulesHome('Target a TargetPattern "a@*"');
  home.fill(
    'inbox',
    ['a', 'a', 'b', 'b'].map((name, index) => mail(`${index}`, { To: `${name}@example.org` })),
  );
  await home.pop('inbox', 2, 4);
  await home.run();
  home.setRules('Target a TargetPattern "a@*"\nTarget b TargetPattern "b@*"');
  await home.run();
  expect(home.tree()).toEqual({ a: ['0'], b: ['2'], inbox: ['1', '3'] });
});

testWith('nmh')('nmh may mark, annotate and pack, and the rules follow', async () => {
  const home = new RulesHome(
    'Folder +read Query "Enamel:status=Old"\nFolder +answered Query "Message822:Replied=*"',
    UNSEEN,
  );
  await home.run();
  await home.receive(mail('a'), mail('b'), mail('c'));
  const nmh = async (...args) => expect((await home.nmh(args)).status).toBe(0);
  await nmh('mark', '+inbox', '1', '-sequence', 'unseen', '-delete');
  await home.run();
  await nmh('folder', '+inbox', '-pack');
  expect(await home.run()).toEqual([]);
  await nmh('anno', '+inbox', '2', '-component', 'Replied', '-text', 'x');
  await home.run();
  expect(home.tree()).toEqual({ read: ['a'], inbox: ['b'], answered: ['c'] });
  await nmh('mark', '+inbox', '1', '-sequence', 'mine', '-add', '-nopublic');
  await nmh('mark', '+inbox', '1', '-sequence', 'unseen', '-delete');
  await home.run();
  expect((await home.nmh(['pick', '+read', 'mine'])).stdout).toBe('2\n');
});

test('a folder that cannot be made keeps its mail where it is, holds up no other, and is tried again', async () => {
  const home = new RulesHome('Target a TargetPattern "a@*"\nTarget b TargetPattern "b@*"');
  home.write('Mail/b', 'a file');
  home.fill('inbox', [mail('both', { To: 'a@example.org, b@example.org' }), mail('one', { To: 'a@example.org' })]);
  expect(await home.run()).toContainEqual(expect.stringMatching(/^! \+inbox 1 "both": not filed in \+b: ENOTDIR/));
  expect(home.tree()).toEqual({ inbox: ['both'], a: ['both', 'one'] });
  fs.unlinkSync(home.path('Mail/b'));
  await home.run();
  expect(home.tree()).toEqual({ a: ['both', 'one'], b: ['both'] });
});

test('a folder that is a link to the inbox, or holds one to the message, does not cost the message', async () => {
  const home = new RulesHome('Target alias TargetPattern "a@*"\nTarget b TargetPattern "b@*"');
  home.fill('inbox', [mail('a', { To: 'a@example.org' }), mail('b', { To: 'b@example.org' })]);
  fs.symlinkSync('inbox', home.path('Mail/alias'));
  home.mkdir('Mail/b');
  fs.symlinkSync('../inbox/2', home.path('Mail/b/1'));
  expect(await home.run()).toContainEqual(expect.stringMatching(/another name for/));
  expect(home.subjects('inbox')).toEqual(['a']);
  expect(home.read('Mail/b/2')).toContain('Subject: b');
});

test('a folder on another file system gets a copy', async () => {
  const other = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(other, { recursive: true }));
  const home = new RulesHome('Target far Default\nFolder +read Query "Enamel:status=Old"');
  fs.symlinkSync(other, home.path('Mail/far'));
  home.fill('inbox', [mail('a'), mail('a')]);
  await home.run();
  expect([home.subjects('inbox'), home.subjects('far')]).toEqual([[], ['a', 'a']]);
  await home.pop('far', 1);
  await home.run();
  expect([home.subjects('read'), home.subjects('far')]).toEqual([['a'], ['a']]);
});

test('a Logfile that cannot be written is told, and the mail is filed', async () => {
  const home = new RulesHome(`Logfile missing/log\n${LISTS}`);
  home.fill('inbox', [mail('list')]);
  expect((await home.run()).at(-1)).toMatch(/^! cannot write the Logfile/);
  expect(home.tree()).toEqual({ 'inbox/lists': ['list'] });
});

test('a run reads only the new mail, lists no folder, and adds to the ledger', async () => {
  const home = new RulesHome(`${LISTS}\nSetAttribute k Value v Query "Message822:Subject=*7"\nExpire inbox Age 9d`);
  home.fill('inbox', [mail('list'), ...Array.from({ length: 200 }, (_, index) => mail(`old ${index}`))]);
  await home.run();
  const ledger = home.read('Mail/.mhpopd.rules.ledger');
  await nextFileTime(home);
  home.write('Mail/inbox/202', mail('list'));
  const open = vi.spyOn(fs, 'openSync');
  const listers = [vi.spyOn(fs, 'readdirSync'), vi.spyOn(fs, 'opendirSync'), vi.spyOn(fs.promises, 'readdir')];
  vi.mocked(listDirectory).mockClear();
  onTestFinished(() => vi.restoreAllMocks());
  expect(await home.run()).toHaveLength(1);
  expect(listDirectory).not.toHaveBeenCalled();
  const opened = open.mock.calls.flatMap(([file]) => /inbox\/(?:.*\/)?\d+$/.exec(file) ?? []);
  expect(new Set(opened)).toEqual(new Set(['inbox/202']));
  expect(listers.flatMap(({ mock }) => mock.calls).filter(([directory]) => directory.includes('inbox'))).toEqual([]);
  expect(home.read('Mail/.mhpopd.rules.ledger').startsWith(ledger)).toBe(true);
});
