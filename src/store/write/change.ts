// The one way to change a folder.
import { syncPath } from '../../system/files.ts';
import { FolderBusy, holdFolder, whenQuiet } from '../files/quiet.ts';
import { HeldSequences } from '../files/sequences.ts';
import { reconcile } from '../refresh/reconcile.ts';
import type { FolderState } from '../state.ts';

export interface ChangeOptions {
  /**
   * For a change to the files: the programs whose work in the folder it waits for, besides any that has nmh's lock.
   * Without them it waits for nothing, and may get no lock.
   */
  waitsFor?: readonly string[];
  waitMs?: number;
  isAdding?: boolean;
}

/**
 * Runs `work` on an up-to-date snapshot, under our lock and nmh's, and resolves once its changes are on disk. While the
 * folder is busy it holds neither, and after `waitMs` it rejects with a LockTimeout. `work` calls `record.save` itself
 * where a failure of that must undo it.
 */
export async function changeFolder<T>(
  folder: FolderState,
  { waitsFor, waitMs, isAdding }: ChangeOptions,
  work: (held: HeldSequences | undefined) => Promise<T>,
): Promise<T> {
  const { record } = folder;
  const syncs: Promise<unknown>[] = [];
  const startSync = (sync: Promise<unknown>): void => {
    // It is awaited below, unless the work fails.
    sync.catch(() => {});
    syncs.push(sync);
  };
  const attempt = async (): Promise<T> => {
    // The long look comes first, so that nmh's lock is held only briefly.
    await reconcile(folder, { isAdding });
    const held = waitsFor ? holdFolder(folder, waitsFor) : HeldSequences.try(folder);
    try {
      if (held) await reconcile(folder, { held, isAdding });
      if (waitsFor && folder.isRenumbering) throw new FolderBusy(folder.whyUnsure);
      return await work(folder.isRenumbering ? undefined : held);
    } finally {
      if (held) startSync(held.release());
      await folder.saveIfPossible();
    }
  };
  const result = await whenQuiet(() => record.lock.run(attempt), waitMs).finally(folder.onChange);
  if (waitsFor && folder.presence === 'here') startSync(syncPath(folder.directory));
  await Promise.all([...syncs, record.sync()]);
  return result;
}
