// Git cannot keep inodes and ctimes, and some of our files use them to notice that they or their subjects are copies.
// Just those values are stamped anew in a loaded fixture:
// - in a record's lock file, the record's inode and ctime;
// - in the ledger, its own inode, and so the checksum of that line;
// - in `KEY.failed` and `sending`, the draft's inode. The first also has its mtime, which utimes sets only to the
//   microsecond, and the second has its directory.
// Records, indexes and the ledger's rows stay byte for byte, so to them each message's file is a copy.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { stateFiles } from './state-files.js';

/** In a fixture, this stands for the home directory. */
export const HOME_MARK = '/home/reader';

/** `copies` gives the stats of each copy by the inode of its original. */
export function restamp(home, copies) {
  const copyOf = (ino) => copies.get(Number(ino));
  function edit(names, pattern, replace) {
    for (const file of stateFiles(home, names)) {
      const { atimeMs, mtimeMs } = fs.statSync(home.path(file));
      fs.writeFileSync(home.path(file), home.read(file).replace(pattern, replace));
      fs.utimesSync(home.path(file), atimeMs / 1000, mtimeMs / 1000);
    }
  }

  edit(/\.lock$/, /^(\d+) (\d+) (\d+) [\d.]+ *$/, (stamp, generation, ino, size) =>
    `${generation} ${copyOf(ino).ino} ${size} ${copyOf(ino).ctimeMs}`.padEnd(stamp.length),
  );
  edit(/^rules\.ledger$/, /^\d+ \{"inode":(\d+)(.*)$/gm, (_, ino, rest) => {
    const json = `{"inode":${copyOf(ino).ino}${rest}`;
    return `${crc32(json)} ${json}`;
  });
  edit(/\.failed$/, /(\d+) (\d+) [\d.]+$/m, (_, ino, size) => `${copyOf(ino).ino} ${size} ${copyOf(ino).mtimeMs}`);
  edit(/^sending\./, /(?<="ino":)\d+/, (ino) => copyOf(ino).ino);
  edit(/^sending\./, HOME_MARK, () => home.directory);
}
