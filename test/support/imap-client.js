// A bare IMAP client, so that a test reads like a transcript. Text is Latin-1: a character for each byte.
import { LineClient } from './clients.js';

/** A string as a literal that does not wait to be asked for. */
export const literal = (text) => `{${text.length}+}\r\n${text}`;

/** A response without the free text of a status line, which no client may depend on. */
export const withoutText = (response) =>
  /^\S+ (OK|NO|BAD|BYE)( \[[^\]]*\])?(?= )|^\+(?= )/.exec(response)?.[0] ?? response;

export class ImapClient extends LineClient {
  static async connect(port, options) {
    const client = new ImapClient(LineClient.open(port, options));
    client.greeting = await client.response();
    return client;
  }

  write(text) {
    this.socket.write(text, 'latin1');
  }

  /** The next response with its literals in place, or undefined once the server has closed. */
  async response() {
    let text = await this.line();
    for (let tail = text; ; ) {
      const size = /\{(\d+)\}$/.exec(tail)?.[1];
      if (size === undefined) return text;
      let rest = await this.line();
      while (rest !== undefined && rest.length < Number(size)) {
        const line = await this.line();
        rest = line === undefined ? line : `${rest}\r\n${line}`;
      }
      if (rest === undefined) throw new Error('a literal was cut short');
      text += `\r\n${rest}`;
      tail = rest.slice(Number(size));
    }
  }

  /** The responses up to a tagged one, a continuation or the close, without their free text. */
  async responses() {
    const responses = [];
    for (let response = await this.response(); response !== undefined; response = await this.response()) {
      responses.push(withoutText(response));
      this.last = response;
      if (!response.startsWith('* ')) break;
    }
    return responses;
  }

  /** Sends a command with the tag `a`, and gives its responses. */
  send(command) {
    this.write(`a ${command}\r\n`);
    return this.responses();
  }

  /** As `send`, for a command that must succeed. Gives the untagged responses. */
  async ok(command) {
    const responses = await this.send(command);
    if (!responses.pop()?.startsWith('a OK')) throw new Error(`${command.slice(0, 200)}: ${this.last}`);
    return responses;
  }
}
