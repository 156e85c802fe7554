/** Something that the client is told, with its protocol's response code if there is one for it. */
export class Refusal<Code extends string = string> extends Error {
  readonly code: Code | undefined;

  constructor(message: string, code?: Code) {
    super(message);
    this.code = code;
  }
}

/** Ends the session, after the client has been told `farewell` if there is one. The message says why. */
export class Hangup extends Error {
  readonly farewell: Refusal | undefined;

  constructor(reason: string, farewell?: Refusal) {
    super(reason);
    this.farewell = farewell;
  }
}
