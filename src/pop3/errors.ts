import { Refusal } from '../protocol/errors.ts';

export { Hangup } from '../protocol/errors.ts';

/** The response codes of RFC 2449 §8 and RFC 3206. */
export type ResponseCode = 'AUTH' | 'SYS/TEMP' | 'SYS/PERM' | 'IN-USE' | 'LOGIN-DELAY';

/** Becomes `-ERR [code] message`. Any other error becomes a temporary failure whose text the client never sees. */
export class Pop3Error extends Refusal<ResponseCode> {}

/** A command that is unknown, malformed or out of place. A client gets only so many in a row. */
export class BadCommand extends Pop3Error {}
