// Reads a folder's messages as they were when they got their ids: without what `anno` has put in front since.
import { MessageGone, type OpenMessage as Readable } from '../imap/index.ts';
import { type Folder, isUntouched, type Message, MessageChanged, OpenMessage } from '../store/index.ts';
import { DirectoryReader } from '../system/directory-reader.ts';

export class MessageReader {
  /** How often a file was not as the folder's snapshot has it. */
  misses = 0;
  private readonly folder: Folder;
  private directory: DirectoryReader | undefined;

  constructor(folder: Folder) {
    this.folder = folder;
  }

  /** The file is opened only if it is read. */
  open(message: Message): Readable {
    const { digest, bytes, firstBytes, firstNotes } = message;
    let file: OpenMessage | undefined;
    return {
      // The digest leaves out annotations, even those that the message came with.
      key: firstNotes === 0 ? digest : `${digest}.${firstNotes}.${firstBytes}`,
      length: firstBytes,
      size: message.firstSize,
      read: (target, position) => {
        const buffer = Buffer.isBuffer(target) ? target : Buffer.from(target.buffer, target.byteOffset, target.length);
        if (!file && position === 0 && buffer.length >= firstBytes && this.readWhole(message, buffer))
          return firstBytes;
        try {
          file ??= new OpenMessage(this.folder, message);
          return file.read(buffer, bytes - firstBytes + position).length;
        } catch (error) {
          if (!(error instanceof MessageChanged)) throw error;
          this.misses++;
          throw new MessageGone(error.message);
        }
      },
      close: () => file?.close(),
    };
  }

  /** The quick way for many small files. The check comes after the read, so it covers a change during the read too. */
  private readWhole(message: Message, buffer: Buffer): boolean {
    const { number, bytes, firstBytes } = message;
    try {
      const reader = this.directory ?? this.openDirectory();
      reader.open(String(number));
      return reader.read(buffer, firstBytes, bytes - firstBytes) === firstBytes && isUntouched(message, reader.stat());
    } catch {
      // The slow way says what is wrong.
      return false;
    } finally {
      this.directory?.closeFile();
    }
  }

  /** It is closed when the session next waits, so an idle one holds no descriptor. */
  private openDirectory(): DirectoryReader {
    const reader = new DirectoryReader(this.folder.directory);
    this.directory = reader;
    setImmediate(() => {
      this.directory = undefined;
      reader.close();
    });
    return reader;
  }
}
