import { declareAsync } from './libc.ts';

const syncfs = declareAsync('int syncfs(int)');

/** Syncs the whole file system that holds this open file: for many files, far faster than an fsync each. */
export async function syncFileSystem(fd: number): Promise<void> {
  await syncfs(fd);
}
