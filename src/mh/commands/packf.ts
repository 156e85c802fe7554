// packf: copies messages into one mbox or MMDF file, or to standard output.
import fs from 'node:fs';
import path from 'node:path';
import { errorCode, ifExists } from '../../system/errors.ts';
import { openRegular } from '../../system/files.ts';
import { setCurrentFolder } from '../context.ts';
import { messagePath } from '../folder.ts';
import { ChunkReader } from '../maildrop/chunks.ts';
import { type Destination, END } from '../maildrop/delivery.ts';
import type { MailboxFormat } from '../maildrop/mailbox-format.ts';
import { PackFile } from '../maildrop/pack-file.ts';
import { Packer } from '../maildrop/packer.ts';
import { spoolLockMethod } from '../maildrop/spool-lock.ts';
import type { Invocation } from './command.ts';
import { onlyFolder } from './folder-argument.ts';
import { openFolder, recordSelection, selectMessages } from './message-list.ts';
import { parseCommandLine, type Syntax } from './switches.ts';

const SYNTAX: Syntax<'file' | MailboxFormat> = {
  command: 'packf',
  usage: '[+folder] [msgs] [switches]',
  switches: { file: { argument: 'name' }, mbox: {}, mmdf: {} },
};

type Output = Destination & { packer: Packer };

export async function packf(invocation: Invocation): Promise<number> {
  const line = await parseCommandLine(invocation, SYNTAX);
  if (!line) return 0;
  const { profile, env, cwd } = invocation;
  const folder = await openFolder(invocation, onlyFolder(line.all('folder')));
  const words = line.all('word');
  const numbers = selectMessages(profile, folder, words.length > 0 ? words : ['all']);
  const format = line.lastOf('mbox', 'mmdf')?.name;
  const file = line.value('file') ?? '-';

  const output: Output =
    file === '-'
      ? standardOutput(invocation, format ?? 'mbox')
      : await PackFile.open(profile, path.resolve(cwd, file), spoolLockMethod(profile, env), format);
  const target = file === '-' ? undefined : fs.statSync(path.resolve(cwd, file), { throwIfNoEntry: false });
  try {
    const reader = new ChunkReader();
    for (const number of numbers) await packMessage(invocation, folder.directory, number, reader, output, target);
    await output.commit();
  } catch (error) {
    // The reader has left, as `head` does, and needs no word about it.
    if (errorCode(error) === 'EPIPE') return 1;
    throw error;
  } finally {
    await output.close();
  }
  await recordSelection(profile, folder, { previous: numbers, cur: numbers[0] });
  await setCurrentFolder(profile, folder.name);
  return 0;
}

async function packMessage(
  { warn }: Invocation,
  directory: string,
  number: number,
  reader: ChunkReader,
  output: Output,
  target: fs.Stats | undefined,
): Promise<void> {
  const opened = ifExists(() => openRegular(messagePath(directory, number)));
  if (!opened) throw new Error(`message ${number} was removed while it waited to be packed`);
  const { defused } = output.packer;
  try {
    // It would grow as fast as it is read, until the disk is full.
    if (opened.stats.ino === target?.ino && opened.stats.dev === target.dev) {
      throw new Error(`message ${number} is the file that -file names, so nothing was packed`);
    }
    for await (const chunk of reader.read(opened.fd)) await output.add([chunk]);
  } finally {
    fs.closeSync(opened.fd);
  }
  await output.add([END]);
  if (opened.stats.size === 0) warn(`message ${number} is empty, and was left out`);
  if (output.packer.defused > defused) warn(`in message ${number}, a line of four ^A was packed as ^B^A^A^A`);
}

function standardOutput({ write }: Invocation, format: MailboxFormat): Output {
  const packer = new Packer(format);
  return {
    packer,
    add: (pieces) => write(Buffer.concat(packer.push(pieces))),
    commit: async () => {},
    close: async () => {},
  };
}
