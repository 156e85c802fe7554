// Writes the messages of an APPEND to hidden files in their folder.
import type { NewMessage as Uploaded } from '../imap/index.ts';
import type { Folder, NewMessage } from '../store/index.ts';
import { withChange } from './flags.ts';

/** Gives them sealed. If anything fails, none is left. */
export async function receive(folder: Folder, uploads: AsyncIterable<Uploaded>): Promise<NewMessage[]> {
  const messages: NewMessage[] = [];
  try {
    for await (const upload of uploads) {
      const flags = withChange({ flags: 0, keywords: '' }, { ...upload, mode: 'replace' });
      const message = folder.startMessage({ origin: 'client', date: upload.date, ...flags });
      messages.push(message);
      for await (const chunk of withLf(upload.content)) message.write(chunk);
      await message.seal();
    }
    return messages;
  } catch (error) {
    for (const message of messages) message.discard();
    throw error;
  }
}

/** MH's line ends. A CRLF that follows a CR stays, or the client would get that line back with one CR less. */
export async function* withLf(content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held = '';
  for await (const chunk of content) {
    const text = held + chunk.toString('latin1');
    held = /\r*$/.exec(text.slice(-2))?.[0] ?? '';
    yield Buffer.from(text.slice(0, text.length - held.length).replace(/(?<!\r)\r\n/g, '\n'), 'latin1');
  }
  if (held !== '') yield Buffer.from(held);
}
