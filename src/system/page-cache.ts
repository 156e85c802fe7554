import { declare } from './libc.ts';

const fadvise = declare('int posix_fadvise(int, int64_t, int64_t, int)');
const POSIX_FADV_DONTNEED = 4;

/** Tells the kernel that a part of a file will not be read again, so that it can use that memory for something else. */
export function dropFromCache(fd: number, start: number, length: number): void {
  fadvise(fd, start, length, POSIX_FADV_DONTNEED);
}
