/** Mail that was not handed on. A permanent failure would recur if the same mail were sent again. */
export class SendError extends Error {
  readonly permanent: boolean;

  constructor(message: string, permanent = false) {
    super(message);
    this.permanent = permanent;
  }
}

/** A failure of the way out as a whole, which any other message would meet too. */
export class TransportDown extends SendError {}

/** The reply to a client whose mail is not taken. `text` starts with the enhanced status code. */
export class SmtpError extends Error {
  readonly responseCode: number;

  constructor(responseCode: number, text: string) {
    super(text);
    this.responseCode = responseCode;
  }
}
