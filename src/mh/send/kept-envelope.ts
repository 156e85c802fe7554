// A submitted message that is to go out unchanged is stored with its envelope in two fields before its own.
// nmh's post drops fields whose names start with Nmh-, so even that send cannot show the blind recipients.
import { type Header, rawValue } from '../header.ts';
import { bytesToText } from '../header-text.ts';
import type { Envelope } from './envelope.ts';

const [FROM_FIELD, TO_FIELD] = ['Nmh-Mhpopd-Envelope-From', 'Nmh-Mhpopd-Envelope-To'];

export function formatEnvelope({ from, to }: Envelope): Buffer {
  return Buffer.from(`${FROM_FIELD}: <${from}>\n${TO_FIELD}: ${to.map((address) => `<${address}>`).join('\n ')}\n`);
}

/** The envelope, if the draft starts with one. The message's own fields are those from index 2 on. */
export function readEnvelope(header: Header): Envelope | undefined {
  const [first, second] = header.fields;
  if (first?.name !== FROM_FIELD || second?.name !== TO_FIELD) return undefined;
  const [[from = ''], to] = [first, second].map((field) =>
    Array.from(bytesToText(rawValue(header, field)).matchAll(/<([^<>]*)>/g), (match) => match[1]),
  );
  return { from, to };
}
