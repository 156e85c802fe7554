// Reads many new files on two threads, as when a large folder is opened for the first time.
import { DirectoryReader } from '../../system/directory-reader.ts';
import { ifPossible } from '../../system/errors.ts';
import { isOpenForWriting } from '../../system/fcntl.ts';
import { Pace } from '../../system/pace.ts';
import { inBatches, shareJob } from '../../system/shared-job.ts';
import { type Contents, identify } from '../files/identify.ts';

/** With 6,000, to start the thread costs more than it saves. */
const MIN_FILES = 15_000;
const BATCH_FILES = 64;

/**
 * Gives the plain cases among these files, by number. The others are left to the caller, as are all of a few. If the
 * second thread's program cannot be read or started, one thread does all.
 */
export async function readMany(
  directory: string,
  numbers: readonly number[],
  threadFile: string | undefined,
): Promise<Map<number, Contents>> {
  const read = new Map<number, Contents>();
  if (threadFile === undefined || numbers.length < MIN_FILES) return read;
  for await (const batch of shareJob(readPlainFiles, directory, inBatches(numbers, BATCH_FILES), threadFile)) {
    for (const contents of batch) read.set(contents.number, contents);
  }
  return read;
}

/** A plain case is a regular file with one name, which we can read and nobody is writing. */
export async function readPlainFiles(directory: string, numbers: readonly number[]): Promise<Contents[]> {
  using reader = new DirectoryReader(directory);
  const pace = new Pace();
  const batch: Contents[] = [];
  for (const number of numbers) {
    const seen = reader.lstat(String(number));
    if (seen?.kind !== 'file' || seen.nlink > 1) continue;
    const isWhole = ifPossible(() => {
      reader.open(String(number));
      return isOpenForWriting(reader.fd) === false;
    });
    const contents = isWhole && (await identify(reader, number, seen, pace));
    if (contents) batch.push(contents);
  }
  return batch;
}
