// A message as it was when it got its id: without what `anno` has put in front since.
import { MessageGone, type OpenMessage as Readable } from '../imap/index.ts';
import { type Folder, type Message, MessageChanged, type OpenMessage } from '../store/index.ts';

/** The file is opened only if it is read. */
export function readableOf(folder: Folder, message: Message): Readable {
  const { digest, bytes, firstBytes, firstNotes } = message;
  const start = bytes - firstBytes;
  let file: OpenMessage | undefined;
  return {
    // The digest leaves out annotations, even those that the message came with.
    key: firstNotes === 0 ? digest : `${digest}.${firstNotes}.${firstBytes}`,
    length: firstBytes,
    size: message.firstSize,
    read(target, position) {
      const buffer = Buffer.isBuffer(target) ? target : Buffer.from(target.buffer, target.byteOffset, target.length);
      if (!file && position === 0 && buffer.length >= firstBytes && folder.readRest(message, buffer, start))
        return firstBytes;
      try {
        file ??= folder.open(message);
        return file.read(buffer, start + position).length;
      } catch (error) {
        throw error instanceof MessageChanged ? new MessageGone(error.message) : error;
      }
    },
    close: () => file?.[Symbol.dispose](),
  };
}
