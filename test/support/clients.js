// Bare POP3 and SMTP clients, so that a test reads like a transcript. Text is Latin-1: a character for each byte.
import net from 'node:net';
import tls from 'node:tls';

export const base64 = (text) => Buffer.from(text).toString('base64');
export const crlf = (text) => text.replace(/\r?\n/g, '\r\n');

export class LineClient {
  #buffer = '';
  #offset = 0;
  #ended = false;
  #wake = () => {};

  constructor(socket) {
    this.#use(socket);
  }

  /** With `tls`, which holds options for tls.connect, it speaks TLS from the start. */
  static open(port, { tls: secure, ...options } = {}) {
    const where = { host: '127.0.0.1', port, noDelay: true, ...options };
    return secure ? tls.connect({ servername: 'mail.example.org', ...where, ...secure }) : net.connect(where);
  }

  #use(socket) {
    this.socket = socket;
    this.closed = new Promise((resolve) => socket.on('close', resolve));
    socket.on('data', (chunk) => {
      this.#buffer = this.#buffer.slice(this.#offset) + chunk.toString('latin1');
      this.#offset = 0;
      this.#wake();
    });
    socket.on('error', (error) => {
      this.error = error;
    });
    this.closed.then(() => {
      this.#ended = true;
      this.#wake();
    });
  }

  /** The next line without its CRLF, or undefined once the server has closed. */
  async line() {
    for (;;) {
      const end = this.#buffer.indexOf('\r\n', this.#offset);
      if (end !== -1) {
        const line = this.#buffer.slice(this.#offset, end);
        this.#offset = end + 2;
        return line;
      }
      if (this.#ended) return undefined;
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  /** Every line until the server closes. */
  async rest() {
    const lines = [];
    for (let line = await this.line(); line !== undefined; line = await this.line()) lines.push(line);
    return lines;
  }

  write(data) {
    this.socket.write(data);
  }

  async upgrade(options) {
    this.socket.removeAllListeners('data');
    const socket = tls.connect({ socket: this.socket, servername: 'mail.example.org', ...options });
    this.#use(socket);
    await new Promise((resolve, reject) => socket.once('secureConnect', resolve).once('error', reject));
  }

  close() {
    this.socket.destroy();
  }
}

export class Pop3Client extends LineClient {
  static async connect(port, options) {
    const client = new Pop3Client(LineClient.open(port, options));
    client.greeting = await client.line();
    return client;
  }

  /** Sends a command, and gives the status line. */
  send(command) {
    this.write(`${command}\r\n`);
    return this.line();
  }

  async login(user, password) {
    await this.send(`USER ${user}`);
    return this.send(`PASS ${password}`);
  }

  /** The lines of a multi-line reply whose status was read, unstuffed. Throws if it is cut short. */
  async body() {
    const lines = [];
    for (let line = await this.line(); line !== '.'; line = await this.line()) {
      if (line === undefined) throw new Error('the reply was cut short');
      lines.push(line[0] === '.' ? line.slice(1) : line);
    }
    return lines;
  }

  async lines(command) {
    const status = await this.send(command);
    if (!status?.startsWith('+OK')) throw new Error(`${command}: ${status}`);
    return this.body();
  }

  /** A message as it was sent, with CRLF. */
  async retr(number) {
    return (await this.lines(`RETR ${number}`)).map((line) => `${line}\r\n`).join('');
  }

  async uids() {
    return (await this.lines('UIDL')).map((line) => line.split(' ')[1]);
  }

  async sizes() {
    return (await this.lines('LIST')).map((line) => Number(line.split(' ')[1]));
  }

  /** Every message, with LF. */
  async all() {
    const messages = [];
    for (const line of await this.lines('LIST'))
      messages.push((await this.retr(Number.parseInt(line, 10))).replaceAll('\r\n', '\n'));
    return messages;
  }

  async quit() {
    const status = await this.send('QUIT');
    await this.closed;
    return status;
  }
}

export class SmtpClient extends LineClient {
  static async connect(port, options) {
    const client = new SmtpClient(LineClient.open(port, options));
    client.greeting = await client.reply();
    return client;
  }

  /** A whole reply, with its lines joined by LF. Undefined once the server has closed. */
  async reply() {
    const line = await this.line();
    return line?.[3] === '-' ? `${line}\n${await this.reply()}` : line;
  }

  send(command) {
    this.write(`${command}\r\n`);
    return this.reply();
  }

  async login(user, password) {
    await this.send('EHLO client.example.org');
    return this.send(`AUTH PLAIN ${base64(`\0${user}\0${password}`)}`);
  }

  /** Gives the 354, or the first reply that refuses. */
  async begin({ from = 'reader@example.org', to = ['friend@example.org'] } = {}) {
    for (const command of [`MAIL FROM:<${from}>`, ...to.map((address) => `RCPT TO:<${address}>`)]) {
      const reply = await this.send(command);
      if (!reply?.startsWith('250')) return reply;
    }
    return this.send('DATA');
  }

  /** Submits a message that has LF line ends, and gives the last reply. */
  async submit(text, envelope) {
    const reply = await this.begin(envelope);
    if (!reply?.startsWith('354')) return reply;
    this.write(Buffer.from(`${crlf(text.replace(/(^|\n)\./g, '$1..'))}.\r\n`, 'latin1'));
    return this.reply();
  }
}
