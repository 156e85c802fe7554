// Changes messages' flags: those that are sequences in the sequences, and the others in the record.
import fs from 'node:fs';
import { NumberSet } from '../mh/number-set.ts';
import { RENUMBERERS, waitForMh } from '../mh/overwriters.ts';
import type { Sequences } from '../mh/sequences.ts';
import type { Folder } from './folder.ts';
import { flagSequences, SEQUENCE_FLAGS } from './marks.ts';
import { Flag, type Message } from './message.ts';
import { addTo, removeFrom, updateSequences } from './sequences.ts';

const MAX_TRIES = 5;
const WAIT_PER_TRY_MS = 2000;

export type Flags = Pick<Message, 'flags' | 'keywords'>;

interface Wanted extends Flags {
  message: Message;
  /** The bits of `flags` that differ from what the message had. */
  changed: number;
}

/**
 * Gives each message the flags that `choose` makes of it as it is now, and resolves once they are on disk. One that
 * has gone is passed over. With `makeCurrent`, the last becomes the folder's current message.
 */
export function setFlags(
  folder: Folder,
  messages: readonly Message[],
  choose: (message: Message) => Flags,
  { makeCurrent = false } = {},
): Promise<void> {
  return folder.locked(async () => {
    if (!fs.existsSync(folder.directory)) return;
    await folder.update();
    const wanted = messages.flatMap((each): Wanted | [] => {
      const message = folder.current(each);
      if (!message) return [];
      const { flags, keywords } = choose(message);
      return { message, flags, keywords, changed: flags ^ message.flags };
    });
    const put = wanted.flatMap(({ message, flags, keywords, changed }) => {
      if ((changed & ~SEQUENCE_FLAGS) === 0 && keywords === message.keywords) return [];
      return { ...message, flags: (message.flags & SEQUENCE_FLAGS) | (flags & ~SEQUENCE_FLAGS), keywords };
    });
    if (put.length > 0) await folder.commit(put);

    // MH may renumber the folder meanwhile, and then writes the sequences as it has read them.
    let pending = wanted.filter(({ changed }) => changed & SEQUENCE_FLAGS);
    for (let tries = 0; pending.length > 0; tries++) {
      if (tries === MAX_TRIES) throw new Error(folder.doubt ?? 'another program keeps renumbering them');
      // A message that is being annotated or renumbered cannot be marked until that is over.
      if (tries > 0) await waitForMh([...RENUMBERERS, 'anno'], folder.directory, WAIT_PER_TRY_MS).catch(() => {});
      await updateSequences(folder, (sequences) => mark(folder, sequences, pending, makeCurrent));
      // A file that was touched through a link elsewhere has raised no event, and would be passed over every time.
      if (tries > 0) folder.survey.suspect(pending.flatMap(({ message }) => folder.current(message)?.number ?? []));
      await folder.update();
      pending = pending.filter(({ message, flags, changed }) => {
        const now = folder.current(message);
        return now && (now.flags ^ flags) & changed & SEQUENCE_FLAGS;
      });
    }
    if (wanted.some(({ changed }) => changed !== 0) || put.length > 0) await folder.record.sync();
  });
}

function mark(folder: Folder, sequences: Sequences, wanted: readonly Wanted[], makeCurrent: boolean): void {
  const found = wanted.flatMap(({ message, flags, changed }) => {
    const now = folder.current(message);
    return now && folder.has(now) ? { number: now.number, isIn: flags ^ Flag.seen, changed } : [];
  });
  for (const [name, flag] of flagSequences(folder.profile)) {
    const numbers = (isIn: number): NumberSet =>
      NumberSet.of(
        found.filter((each) => each.changed & flag && (each.isIn & flag) === isIn).map(({ number }) => number),
      );
    addTo(sequences, name, numbers(flag));
    removeFrom(sequences, name, numbers(0));
  }
  if (makeCurrent && found.length > 0) sequences.set('cur', NumberSet.of([found[found.length - 1].number]));
}
