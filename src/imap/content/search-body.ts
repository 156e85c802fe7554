// SEARCH's BODY and TEXT (RFC 3501 §6.4.4). BODY looks at the decoded parts of type text or message. TEXT also looks at
// every header, with those of parts and attached messages.
import { loadCharsets } from '../../message/charsets.ts';
import { loadHeaderDecoder } from '../../message/header-text.ts';
import { parameterOf, parseEncoding } from '../../message/mime-fields.ts';
import { type MimePart, MimeScanner, mimeValue } from '../../message/mime-scanner.ts';
import { unfold } from '../../message/part-header.ts';
import { transferDecoder } from '../../message/transfer-encoding.ts';
import { BLOCK_BYTES, type BlockReader } from './block-reader.ts';
import { foldHeader, TextFinder } from './search-text.ts';
import { runSteps, type Steps } from './steps.ts';
import type { ContentMatcher, StoredMessage } from './types.ts';

export async function bodyMatcher(reader: BlockReader, text: string, withHeaders: boolean): Promise<ContentMatcher> {
  if (text === '') return () => true;
  const [charsets, decodeHeader] = await Promise.all([loadCharsets(), loadHeaderDecoder()]);
  const finder = new TextFinder(text);
  const wantedInHeader = foldHeader(text);

  function headerHoldsText({ header }: MimePart): boolean {
    const fields = unfold(header.text);
    const isEncoded = /[\x80-\xff]|=\?/.test(fields);
    return foldHeader(isEncoded ? fields.split('\n').map(decodeHeader).join('\n') : fields).includes(wantedInHeader);
  }

  function* bodyHoldsText(message: StoredMessage, part: MimePart): Steps<boolean> {
    const { contentType, bodyStart, end } = part;
    const toBytes = transferDecoder(parseEncoding(mimeValue(part, 'content-transfer-encoding') ?? ''));
    const toText = charsets.decoder(parameterOf(contentType, 'charset'));
    const find = finder.start();
    for (let at = bodyStart; at < end; at += BLOCK_BYTES) {
      const isLast = at + BLOCK_BYTES >= end;
      if (find(toText(toBytes(reader.stored(message, at, end), isLast), isLast))) return true;
      yield;
    }
    return false;
  }

  // This works on the stored bytes, since line ends make no difference to it.
  function* search(message: StoredMessage): Steps<boolean> {
    const scanner = new MimeScanner('offsets');
    for (let at = 0; at < message.length; at += BLOCK_BYTES) {
      scanner.push(reader.stored(message, at).toString('latin1'));
      yield;
    }
    const parts = [scanner.end()];
    for (const part of parts) {
      if (withHeaders && headerHoldsText(part)) return true;
      const isText = part.kind === 'single' && ['text', 'message'].includes(part.contentType.type);
      if (isText && (yield* bodyHoldsText(message, part))) return true;
      parts.push(...part.children);
    }
    return false;
  }

  return (message) => runSteps(message, search(message));
}
