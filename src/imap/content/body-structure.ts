// BODY and BODYSTRUCTURE (RFC 3501 §7.4.2).
import {
  type Parameter,
  parameterOf,
  parseDisposition,
  parseEncoding,
  parseLanguages,
} from '../../message/mime-fields.ts';
import { type MimePart, mimeValue } from '../../message/mime-scanner.ts';
import { EnvelopeWriter } from './envelope.ts';
import { imapNString, imapString } from './strings.ts';

export type LineEnd = 'LF' | 'CRLF';

/** Each line of `message` had `lineEnd` when it was scanned. BODYSTRUCTURE is BODY with the extension fields. */
export function writeStructure(message: MimePart, lineEnd: LineEnd, withExtensions: boolean): string {
  const envelopes = new EnvelopeWriter();

  function writeMultipart(part: MimePart): string {
    const { subtype, parameters } = part.contentType;
    const basic = `${part.children.map(writePart).join('')} ${imapString(subtype)}`;
    return withExtensions ? `(${basic} ${writeParameters(parameters)} ${extensions(part)})` : `(${basic})`;
  }

  function writePart(part: MimePart): string {
    if (part.kind === 'multipart') return writeMultipart(part);
    const { type, subtype, parameters } = part.contentType;
    const lacksCharset = type === 'text' && parameterOf(part.contentType, 'charset') === undefined;
    const encoding = mimeValue(part, 'content-transfer-encoding');
    const fields = [
      imapString(type),
      imapString(subtype),
      writeParameters(lacksCharset ? [...parameters, ['charset', 'us-ascii']] : parameters),
      imapNString(mimeValue(part, 'content-id')),
      imapNString(mimeValue(part, 'content-description')),
      imapString((encoding && parseEncoding(encoding)) || '7bit'),
      part.end - part.bodyStart + (lineEnd === 'LF' ? part.lines : 0),
    ];
    if (part.kind === 'message') fields.push(envelopes.write(part.children[0].header), writePart(part.children[0]));
    if (part.kind === 'message' || type === 'text') fields.push(part.lines);
    if (withExtensions) fields.push(imapNString(mimeValue(part, 'content-md5')), extensions(part));
    return `(${fields.join(' ')})`;
  }

  return writePart(message);
}

/** The disposition, languages and location, which end every kind of part. */
function extensions(part: MimePart): string {
  const disposition = writeDisposition(mimeValue(part, 'content-disposition'));
  const languages = writeLanguages(mimeValue(part, 'content-language'));
  return `${disposition} ${languages} ${imapNString(mimeValue(part, 'content-location'))}`;
}

function writeDisposition(value: string | undefined): string {
  const disposition = value && parseDisposition(value);
  return disposition ? `(${imapString(disposition.type)} ${writeParameters(disposition.parameters)})` : 'NIL';
}

const writeLanguages = (value: string | undefined): string =>
  writeList(value ? parseLanguages(value).map(imapString) : []);

const writeParameters = (parameters: Parameter[]): string =>
  writeList(parameters.map(([name, value]) => `${imapString(name)} ${imapString(value)}`));

const writeList = (items: string[]): string => (items.length > 0 ? `(${items.join(' ')})` : 'NIL');
