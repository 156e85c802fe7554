import { expect, test } from 'vitest';
import { resolveFolder } from '../../src/mh/folder-argument.ts';
import { parseCommandLine } from '../../src/mh/switches.ts';
import { Home } from '../support/home.js';

const SYNTAX = {
  command: 'demo',
  usage: '[switches]',
  switches: { form: { argument: 'file' }, format: { argument: 'text', negatable: true }, link: { negatable: true } },
};

const parse = async (args, profile) => parseCommandLine(new Home({ profile }).profile(), args, SYNTAX);

test('switches may be abbreviated, and a whole name beats a longer one', async () => {
  const line = await parse(['+a', '-form', '-x', '3', '-forma', '+b', '-nol', '@c']);
  expect([line.value('form'), line.value('format'), line.flag('link')]).toEqual(['-x', '+b', false]);
  expect([line.all('folder'), line.all('word')]).toEqual([['+a', '@c'], ['3']]);
});

test("the profile's switches come first, so the command line overrides them", async () => {
  const profile = 'Demo: -link -format "two words"\n  -form f\n';
  expect((await parse([], profile)).value('format')).toBe('two words');
  const line = await parse(['-nolink', '-noformat'], profile);
  expect([line.flag('link'), line.value('format'), line.value('form')]).toEqual([false, undefined, 'f']);
});

test('a lone quote in the profile is text', async () => {
  expect((await parse([], "demo: -form it's\n")).value('form')).toBe("it's");
});

test.each([
  ['-for', '-for is ambiguous: it matches -form, -format'],
  ['-bogus', '-bogus unknown'],
  ['-constructor', '-constructor unknown'],
  ['--link', '--link unknown'],
  ['-form', 'missing argument to -form'],
])('%s is refused', async (word, explanation) => {
  await expect(parse([word])).rejects.toThrow(explanation);
});

test('-help and -version are answered', async () => {
  await expect(parse(['-h'], 'demo: -link\n')).rejects.toThrow(
    /^Usage: mhctl demo .*-noformat\n {2}-\[no\]link\n.*Profile: -link\n$/s,
  );
  await expect(parse(['--version'])).rejects.toThrow(/^demo -- mhpopd \d/);
});

test.each([
  [undefined, 'lists', 'Mail/lists'],
  ['+a/b/', 'a/b', 'Mail/a/b'],
  ['@sub', 'lists/sub', 'Mail/lists/sub'],
  ['@../inbox', 'inbox', 'Mail/inbox'],
  ['+.hidden', '.hidden', 'Mail/.hidden'],
  ['+./Mail/inbox', 'inbox', 'Mail/inbox'],
  ['+./Mailbox', undefined, 'Mailbox'],
  ['+/elsewhere', undefined, '/elsewhere'],
])('the folder %s', async (argument, name, place) => {
  const home = new Home();
  home.write('Mail/context', 'Current-Folder: lists\n');
  const directory = home.path(place);
  expect(await resolveFolder({ profile: home.profile(), cwd: home.directory }, argument)).toEqual({
    name: name ?? directory,
    directory,
  });
});

test('a folder name cannot add a line to the context', async () => {
  await expect(resolveFolder({ profile: new Home().profile() }, '+a\nPath: b')).rejects.toThrow('line break');
});
