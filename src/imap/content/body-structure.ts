// BODY and BODYSTRUCTURE (RFC 3501 §7.4.2).
import {
  type Parameter,
  parameterOf,
  parseDisposition,
  parseEncoding,
  parseLanguages,
} from '../../message/mime-fields.ts';
import type { MimePart } from '../../message/mime-scanner.ts';
import type { PartHeader } from '../../message/part-header.ts';
import { EnvelopeWriter } from './envelope.ts';
import { imapNString, imapString } from './strings.ts';

/** `message` was scanned with CRLF line ends. BODYSTRUCTURE is BODY with the extension fields. */
export function writeStructure(message: MimePart, withExtensions: boolean): string {
  const envelopes = new EnvelopeWriter();

  function writeMultipart({ children, contentType, header }: MimePart): string {
    const basic = `${children.map(writePart).join('')} ${imapString(contentType.subtype)}`;
    return withExtensions
      ? `(${basic} ${writeParameters(contentType.parameters)} ${extensions(header)})`
      : `(${basic})`;
  }

  function writePart(part: MimePart): string {
    if (part.kind === 'multipart') return writeMultipart(part);
    const { contentType, header } = part;
    const isText = contentType.type === 'text';
    const lacksCharset = isText && parameterOf(contentType, 'charset') === undefined;
    const fields = [
      imapString(contentType.type),
      imapString(contentType.subtype),
      writeParameters(lacksCharset ? [...contentType.parameters, ['charset', 'us-ascii']] : contentType.parameters),
      imapNString(header.value('content-id')),
      imapNString(header.value('content-description')),
      imapString(parseEncoding(header.value('content-transfer-encoding') ?? '') ?? '7bit'),
      part.end - part.bodyStart,
    ];
    if (part.kind === 'message') fields.push(envelopes.write(part.children[0].header), writePart(part.children[0]));
    if (part.kind === 'message' || isText) fields.push(part.lines);
    if (withExtensions) fields.push(imapNString(header.value('content-md5')), extensions(header));
    return `(${fields.join(' ')})`;
  }

  return writePart(message);
}

/** The disposition, languages and location, which end every kind of part. */
function extensions(header: PartHeader): string {
  const disposition = parseDisposition(header.value('content-disposition') ?? '');
  return [
    disposition ? `(${imapString(disposition.type)} ${writeParameters(disposition.parameters)})` : 'NIL',
    writeList(parseLanguages(header.value('content-language') ?? '')),
    imapNString(header.value('content-location')),
  ].join(' ');
}

const writeList = (strings: string[]): string =>
  strings.length > 0 ? `(${strings.map(imapString).join(' ')})` : 'NIL';

const writeParameters = (parameters: Parameter[]): string => writeList(parameters.flat());
