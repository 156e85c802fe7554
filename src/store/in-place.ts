// Checks many new messages at once. A directory's entries hold their inodes, and cost a fraction of a stat each.
import { numberOfEntry } from '../mh/folder.ts';
import { inodeOfEntry, listDirectory } from '../system/directory-reader.ts';

const MIN_MESSAGES = 256;
/** Reading the entries of old messages must not cost more than is saved. */
const MAX_OLD_PER_NEW = 3;

/**
 * Gives 1 for each message whose number is seen to have its inode. 0 says nothing: there may be too few messages, a
 * gap in their numbers, or a file system whose entries hold other inodes than stat gives.
 */
export function seenInPlace(directory: string, numbers: Float64Array, inodes: Float64Array): Uint8Array {
  const seen = new Uint8Array(numbers.length);
  if (numbers.length < MIN_MESSAGES || numbers[0] > numbers.length * MAX_OLD_PER_NEW) return seen;
  listDirectory(directory, (bytes, start) => {
    const number = numberOfEntry(bytes, start);
    const index = number - numbers[0];
    if (numbers[index] === number && inodes[index] === inodeOfEntry(bytes, start)) seen[index] = 1;
  });
  return seen;
}
