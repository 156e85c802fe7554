/** The response codes of RFC 2449 §8 and RFC 3206. */
export type ResponseCode = 'AUTH' | 'SYS/TEMP' | 'SYS/PERM' | 'IN-USE' | 'LOGIN-DELAY';

/** Becomes `-ERR [code] message`. Any other error becomes a temporary failure whose text the client never sees. */
export class Pop3Error extends Error {
  readonly code: ResponseCode | undefined;

  constructor(message: string, code?: ResponseCode) {
    super(message);
    this.code = code;
  }
}

/** A command that is unknown, malformed or out of place. A client gets only so many in a row. */
export class BadCommand extends Pop3Error {}

/** Ends the session, after `farewell` if there is one. The message says why. */
export class Hangup extends Error {
  readonly farewell: Pop3Error | undefined;

  constructor(reason: string, farewell?: Pop3Error) {
    super(reason);
    this.farewell = farewell;
  }
}
