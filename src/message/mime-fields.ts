// The values of Content-Type and the other MIME fields (RFC 2045, 2183, 2231 and 3282).
import { ValueReader } from './value-reader.ts';

/** The name is as written. The value has no quotes, and keeps any RFC 2231 or RFC 2047 encoding. */
export type Parameter = [name: string, value: string];

export interface ContentType {
  /** In lower case, as is the subtype. */
  type: string;
  subtype: string;
  parameters: Parameter[];
}

export interface Disposition {
  type: string;
  parameters: Parameter[];
}

/** A field's further parameters or languages are left out. */
export const MAX_PARAMETERS = 256;

const TOKEN = /[\w!#$%&'*+\-.^`{|}~\x7f-\xff]+/y;
/** Mailers leave out the quotes around boundaries with `=` and file names with spaces. */
const UNQUOTED_VALUE = /[^; \t\r"(]+(?:[ \t]+[^; \t\r"(=]+(?![^; \t\r"(]))*/y;
const CONTINUATION = /^([^*]+)\*(\d{1,3})(\*?)$/;

/** RFC 2045 §5.2: a value without `type/subtype` is plain text. Its parameters, such as a file's name, still count. */
export function parseContentType(value: string): ContentType {
  const reader = new ValueReader(value);
  const type = reader.match(TOKEN).toLowerCase();
  const subtype = reader.take('/') ? reader.match(TOKEN).toLowerCase() : '';
  if (type && subtype) return { type, subtype, parameters: readParameters(reader) };
  return { type: 'text', subtype: 'plain', parameters: readParameters(new ValueReader(value)) };
}

/** Parameters without a type are those of an attachment, as RFC 2183 §2.8 has it for a type that is not known. */
export function parseDisposition(value: string): Disposition | undefined {
  const reader = new ValueReader(value);
  const type = reader.match(TOKEN);
  if (type && reader.next !== '=') return { type, parameters: readParameters(reader) };
  const parameters = readParameters(new ValueReader(value));
  return parameters.length > 0 ? { type: 'attachment', parameters } : undefined;
}

/** The value of Content-Transfer-Encoding in lower case, if it is one word. */
export function parseEncoding(value: string): string | undefined {
  const reader = new ValueReader(value);
  const encoding = reader.match(TOKEN).toLowerCase();
  return encoding && (reader.next === '' || reader.next === ';') ? encoding : undefined;
}

export function parseLanguages(value: string): string[] {
  const reader = new ValueReader(value);
  const languages: string[] = [];
  do {
    const language = reader.match(TOKEN);
    if (language) languages.push(language);
  } while (reader.take(',') && languages.length < MAX_PARAMETERS);
  return languages;
}

/** The bytes of the first parameter with this lower-case name, or else of its encoded form, `name*` (RFC 2231 §4). */
export function parameterOf({ parameters }: ContentType, name: string): string | undefined {
  const find = (wanted: string): string | undefined =>
    parameters.find(([written]) => written.toLowerCase() === wanted)?.[1];
  return (
    find(name) ??
    find(`${name}*`)
      ?.replace(/^[^']*'[^']*'/, '')
      .replace(/%[\da-f]{2}/gi, percentDecode)
  );
}

const percentDecode = (escaped: string): string => String.fromCharCode(Number.parseInt(escaped.slice(1), 16));

function readParameters(reader: ValueReader): Parameter[] {
  const parameters: Parameter[] = [];
  while (reader.next !== '' && parameters.length < MAX_PARAMETERS) {
    if (reader.take(';')) continue;
    const name = reader.match(TOKEN);
    if (name && reader.take('=')) parameters.push([name, reader.quoted() ?? reader.match(UNQUOTED_VALUE)]);
    else reader.skipTo(';');
  }
  return parameters.some(([name]) => name.includes('*')) ? joinContinuations(parameters) : parameters;
}

interface Piece {
  parameter: Parameter;
  index: number;
  isEncoded: boolean;
}

/** RFC 2231 §3: `name*0` and `name*1` are one value. Pieces with a gap in their numbers are left as they are. */
function joinContinuations(parameters: Parameter[]): Parameter[] {
  const joined: Parameter[] = [];
  const piecesByName = new Map<string, Piece[]>();
  for (const parameter of parameters) {
    const [, name, index, star] = CONTINUATION.exec(parameter[0].toLowerCase()) ?? [];
    const piece = { parameter, index: Number(index), isEncoded: star === '*' };
    if (name) piecesByName.set(name, [...(piecesByName.get(name) ?? []), piece]);
    else joined.push(parameter);
  }
  for (const [name, pieces] of piecesByName) {
    pieces.sort((a, b) => a.index - b.index);
    if (pieces.every(({ index }, place) => index === place)) joined.push(joinPieces(name, pieces));
    else joined.push(...pieces.map(({ parameter }) => parameter));
  }
  return joined;
}

function joinPieces(name: string, pieces: Piece[]): Parameter {
  if (!pieces.some(({ isEncoded }) => isEncoded)) return [name, pieces.map(({ parameter }) => parameter[1]).join('')];
  const values = pieces.map(({ parameter: [, value], isEncoded }) => (isEncoded ? value : percentEncode(value)));
  // An encoded value starts with `charset'language'`.
  return [`${name}*`, (pieces[0].isEncoded ? '' : "''") + values.join('')];
}

const percentEncode = (bytes: string): string =>
  bytes.replace(/[^\w.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
