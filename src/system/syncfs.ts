import { declareAsync } from './libc.ts';

/** Syncs the whole file system that holds this open file: for many files, far faster than an fsync each. */
export const syncFileSystem: (fd: number) => Promise<void> = declareAsync('int syncfs(int)');
