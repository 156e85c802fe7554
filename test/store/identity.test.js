import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Flag } from '../../src/store/index.ts';
import { Home, message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { openFolder } from '../support/store.js';

const dated = (day) => `Date: ${day} Jan 2026 10:00:00 +0000\n${message(`day ${day}`)}`;
const [one, two, three] = [1, 2, 3].map(dated);

/** The inbox, as a process that has just started sees it. */
const inboxOf = (home) => openFolder(home);
const idsAndNumbers = async (folder) => Array.from(await folder.refresh(), ({ id, number }) => [id, number]);
const label = async (folder, id, keywords) =>
  folder.setFlags([(await folder.refresh()).get(id)], () => ({ flags: Flag.seen | Flag.deleted, keywords }));

for (const [when, again] of [
  ['while it is watched', (_home, folder) => folder],
  ['between two processes', inboxOf],
]) {
  describe(when, () => {
    testWith('nmh')('ids and flags follow their messages through sortm, rmm, folder -pack and anno', async () => {
      const home = new Home();
      home.fill('inbox', [three, one, two]);
      const folder = inboxOf(home);
      await label(folder, 1, 'work');
      for (const command of ['sortm +inbox', 'rmm 1', 'folder -pack', 'anno 2 -component Replied -text ann']) {
        expect((await home.nmh(command.split(' '))).status).toBe(0);
      }
      expect([...(await again(home, folder).refresh())]).toMatchObject([
        {
          id: 1,
          number: 2,
          keywords: 'work',
          flags: Flag.seen | Flag.deleted | Flag.repliedNote,
          firstBytes: three.length,
        },
        { id: 3, number: 1, keywords: '', flags: Flag.seen },
      ]);
    });

    testWith('nmh')(
      'an edit makes a new message, and so does the loss of an annotation that it had at first',
      async () => {
        const home = new Home();
        home.fill('inbox', [one, `Replied: ann\n${two}`]);
        const folder = inboxOf(home);
        await folder.refresh();
        fs.appendFileSync(home.path('Mail/inbox/1'), 'More.\n');
        await home.nmh(['anno', '+inbox', '2', '-delete', '-component', 'Replied']);
        expect([...(await again(home, folder).refresh())]).toMatchObject([
          { id: 3, originalId: 1, number: 1 },
          { id: 4, originalId: 2, number: 2, firstBytes: two.length },
        ]);
      },
    );

    test('the id of a message that has gone is not given again', async () => {
      const home = new Home();
      home.fill('inbox', [one, two]);
      const folder = inboxOf(home);
      await folder.refresh();
      fs.rmSync(home.path('Mail/inbox/2'));
      await folder.refresh();
      home.write('Mail/inbox/2', two);
      expect(await idsAndNumbers(again(home, folder))).toEqual([
        [1, 1],
        [3, 2],
      ]);
    });

    test('an identical message in the place of one that a client marked \\Deleted is not marked', async () => {
      const home = new Home();
      home.fill('inbox', [one]);
      const folder = inboxOf(home);
      await label(folder, 1, '');
      fs.renameSync(home.write('again', one), home.path('Mail/inbox/1'));
      expect((await again(home, folder).refresh()).at(0).flags & Flag.deleted).toBe(0);
    });
  });
}

test('a file that is still being written is no message yet', async () => {
  const home = new Home();
  const folder = inboxOf(home);
  const fd = fs.openSync(home.path('Mail/inbox/1'), 'w');
  fs.writeSync(fd, one);
  expect(await idsAndNumbers(folder)).toEqual([]);
  fs.closeSync(fd);
  expect(await idsAndNumbers(folder)).toEqual([[1, 1]]);
});

test('a marker that an earlier version left is removed', async () => {
  const home = new Home();
  fs.symlinkSync('.mhpopd-tmp.marker/123', home.path('Mail/inbox/1'));
  expect([await idsAndNumbers(inboxOf(home)), home.names('inbox')]).toEqual([[], []]);
});

test('a snapshot never changes, and stays the same object while the folder does', async () => {
  const home = new Home();
  home.fill('inbox', [one, two]);
  const folder = inboxOf(home);
  const first = await folder.refresh();
  const before = [...first];
  expect(await folder.refresh()).toBe(first);
  home.write('Mail/inbox/3', three);
  await label(folder, 2, 'work');
  fs.rmSync(home.path('Mail/inbox/1'));
  expect(Array.from(await folder.refresh(), ({ id }) => id)).toEqual([2, 3]);
  expect([...first]).toEqual(before);
});

describe('the generation', () => {
  /** Three messages, of which the third came after `backup` was made. */
  async function history() {
    const home = new Home();
    home.fill('inbox', [one, two]);
    const folder = inboxOf(home);
    await label(folder, 2, 'work');
    const files = [folder.state.record.file, folder.state.record.lock.file];
    const backup = files.map((file) => fs.readFileSync(file));
    home.write('Mail/inbox/3', three);
    return { home, folder, files, backup, generation: (await folder.announce()).generation };
  }

  const MISHAPS = {
    'is removed': ({ files }) => fs.rmSync(files[0]),
    'is put back in place': ({ files, backup }) => fs.writeFileSync(files[0], backup[0]),
    'is put back in place with its lock file': ({ files, backup }) => {
      for (const [index, file] of files.entries()) fs.writeFileSync(file, backup[index]);
    },
    'is replaced by its backup': ({ home, files, backup }) => fs.renameSync(home.write('old', backup[0]), files[0]),
    'loses its end': ({ files }) => fs.truncateSync(files[0], fs.statSync(files[0]).size - 9),
    'has a bit flipped': ({ files }) => {
      const bytes = fs.readFileSync(files[0]);
      bytes[100] ^= 1;
      fs.writeFileSync(files[0], bytes);
    },
  };
  for (const [mishap, happen] of Object.entries(MISHAPS)) {
    test(`rises, for every process, when the record ${mishap}`, async () => {
      const before = await history();
      happen(before);
      const { generation, snapshot } = await before.folder.announce();
      expect([generation > before.generation, generation < 2 ** 31, snapshot.count]).toEqual([true, true, 3]);
      expect(snapshot.at(0).id, 'no id is given twice').toBeGreaterThan(3);
      expect((await inboxOf(before.home).announce()).generation).toBe(generation);
    });
  }

  test('stays when a writer was killed in the middle of a batch, or before its stamp', async () => {
    const { home, folder, files, generation } = await history();
    const stamp = fs.readFileSync(files[1]);
    await label(folder, 1, 'kept');
    fs.writeFileSync(files[1], stamp);
    fs.appendFileSync(files[0], Buffer.from([200, 0, 0, 0, 1, 2, 3]));
    for (const each of [inboxOf(home), folder, inboxOf(home)]) {
      const now = await each.announce();
      expect([now.generation, now.snapshot.keywords(0)]).toEqual([generation, 'kept']);
    }
  });

  test('stays when the record is written anew, which keeps it small', async () => {
    const { home, folder, files, generation } = await history();
    const other = inboxOf(home);
    await other.refresh();
    for (let round = 0; round < 250; round++) await label(folder, 1, `word${round}`);
    const now = await other.announce();
    expect([now.generation, now.snapshot.keywords(0), now.snapshot.keywords(1)]).toEqual([
      generation,
      'word249',
      'work',
    ]);
    expect(fs.statSync(files[0]).size).toBeLessThan(70_000);
  });

  test('a record of a later version is left alone', async () => {
    const { folder, files } = await history();
    fs.writeFileSync(files[0], 'mhpopd-record 3\n');
    await expect(folder.refresh()).rejects.toThrow(/later version/);
    expect(fs.readFileSync(files[0], 'utf8')).toBe('mhpopd-record 3\n');
  });
});
