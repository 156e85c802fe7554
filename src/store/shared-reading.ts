// Reads many new files on two threads, as when a large folder is opened for the first time.
import { DirectoryReader } from '../system/directory-reader.ts';
import { ifPossible } from '../system/errors.ts';
import { isOpenForWriting } from '../system/fcntl.ts';
import { Pace } from '../system/pace.ts';
import { inBatches, shareJob } from '../system/shared-job.ts';
import { identify, type Sighting } from './identify.ts';

/** With 6,000, to start the thread costs more than it saves. */
const MIN_FILES = 15_000;
const BATCH_FILES = 64;

let threadFile: string | undefined;

/** Names the second thread's program. If that cannot be read or started, one thread does all. */
export function useSecondThread(file: string): void {
  threadFile = file;
}

/** Gives the plain cases among these files, by number. The others are left to the caller, as are all of a few. */
export async function readMany(directory: string, numbers: readonly number[]): Promise<Map<number, Sighting>> {
  const read = new Map<number, Sighting>();
  if (threadFile === undefined || numbers.length < MIN_FILES) return read;
  for await (const sightings of shareJob(readPlainFiles, directory, inBatches(numbers, BATCH_FILES), threadFile)) {
    for (const sighting of sightings) read.set(sighting.number, sighting);
  }
  return read;
}

/** A plain case is a regular file with one name, which we can read and nobody is writing. */
export async function readPlainFiles(directory: string, numbers: readonly number[]): Promise<Sighting[]> {
  using reader = new DirectoryReader(directory);
  const pace = new Pace();
  const sightings: Sighting[] = [];
  for (const number of numbers) {
    const seen = reader.lstat(String(number));
    if (seen?.kind !== 'file' || seen.nlink > 1) continue;
    const isWhole = ifPossible(() => {
      reader.open(String(number));
      return isOpenForWriting(reader.fd) === false;
    });
    const sighting = isWhole && (await identify(reader, number, seen, pace));
    if (sighting) sightings.push(sighting);
  }
  return sightings;
}
