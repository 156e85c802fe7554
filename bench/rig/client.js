// The client. While the clock runs it only gathers bytes; it checks them all afterwards.
import assert from 'node:assert/strict';
import net from 'node:net';
import tls from 'node:tls';
import { onTheWire, wireSize } from './mail.js';

export const PASSWORD = 'secret';
export const READ_BYTES = 256 * 1024;
const endsWith = (end) => (bytes) => bytes.length >= end.length && end.compare(bytes, bytes.length - end.length) === 0;
const [LINE_END, BLOCK_END] = ['\r\n', '\r\n.\r\n'].map((text) => endsWith(Buffer.from(text)));

// Reused, so that no run pays for fresh pages.
const spare = [];
export function borrow(bytes) {
  const index = spare.findIndex((buffer) => buffer.length >= bytes && buffer.length <= 2 * bytes);
  return index === -1 ? Buffer.alloc(bytes, 1) : spare.splice(index, 1)[0];
}
export const giveBack = (...buffers) => spare.push(...buffers);

export class Connection {
  length = 0;
  #check = () => {};

  /** All that it receives must fit `buffer`. `target` has a port, and for TLS the certificate as `ca`. */
  constructor({ port, ca }, buffer) {
    this.buffer = buffer;
    const onread = {
      buffer: () => buffer.subarray(this.length, this.length + READ_BYTES),
      callback: (count) => {
        this.length += count;
        this.#check();
      },
    };
    const options = { host: '127.0.0.1', port, onread };
    this.socket = (ca ? tls.connect({ ...options, ca }) : net.connect(options)).setNoDelay(true);
    this.closed = new Promise((resolve, reject) => this.socket.on('close', resolve).on('error', reject));
    this.closed.then(
      () => this.#check(true),
      () => this.#check(true),
    );
  }

  /** Sends, and resolves with what has come by the time that `isWhole` accepts it. */
  exchange(data, isWhole = LINE_END) {
    const { buffer, length: start } = this;
    if (data) this.socket.write(data);
    return new Promise((resolve, reject) => {
      this.#check = (closed) => {
        const { length } = this;
        const reply = buffer.subarray(start, length);
        if (isWhole(reply)) {
          resolve(reply);
        } else if (closed) {
          reject(
            new Error(`the server closed after: ${buffer.toString('latin1', Math.max(start, length - 200), length)}`),
          );
        }
      };
    });
  }

  async expect(command, status) {
    const reply = (await this.exchange(command)).toString('latin1');
    if (!reply.startsWith(status)) throw new Error(`${command}: ${reply}`);
    return reply;
  }
}

export async function logIn(target, user, buffer = Buffer.alloc(1024)) {
  const connection = new Connection(target, buffer);
  await connection.expect('', '+OK');
  await connection.expect(`USER ${user}\r\n`, '+OK');
  await connection.expect(`PASS ${PASSWORD}\r\n`, '+OK');
  return connection;
}

/** Times `work`, which gives the function that checks its result. */
async function timed(buffers, work) {
  const start = performance.now();
  const check = await work();
  const ms = performance.now() - start;
  check?.();
  giveBack(...buffers);
  return ms;
}

/** Login, STAT, LIST, UIDL and QUIT. */
export function poll(target, user, messages) {
  const buffer = borrow(messages.length * 100 + READ_BYTES);
  return timed([buffer], async () => {
    const connection = await logIn(target, user, buffer);
    const stat = await connection.expect('STAT\r\n', '+OK');
    const list = await connection.exchange('LIST\r\n', BLOCK_END);
    const uidl = await connection.exchange('UIDL\r\n', BLOCK_END);
    await connection.expect('QUIT\r\n', '+OK');
    connection.socket.end();
    return () => {
      const column = (block) =>
        block
          .toString('latin1')
          .split('\r\n')
          .slice(1, -2)
          .map((line) => line.split(' ')[1]);
      const sizes = messages.map(wireSize);
      assert.equal(stat, `+OK ${sizes.length} ${sizes.reduce((sum, size) => sum + size, 0)}\r\n`);
      assert.ok(column(list).join() === sizes.join(), 'LIST is wrong');
      assert.equal(new Set(column(uidl)).size, messages.length);
    };
  });
}

/** Each of `users` logs in at once and fetches every message. */
export function download(target, users, messages, { pipelined }) {
  const wires = messages.map(onTheWire);
  const commands = messages.map((_, index) => `RETR ${index + 1}\r\n`);
  const allAtOnce = Buffer.from(`${commands.join('')}QUIT\r\n`);
  const buffers = users.map(() => borrow(wires.reduce((sum, wire) => sum + wire.length + 40, READ_BYTES)));

  async function session(user, buffer) {
    const connection = await logIn(target, user, buffer);
    let at = connection.length;
    if (pipelined) {
      connection.socket.write(allAtOnce);
      await connection.closed;
    } else {
      for (const command of commands) await connection.exchange(command, BLOCK_END);
      await connection.expect('QUIT\r\n', '+OK');
      connection.socket.end();
    }
    return () => {
      for (const [index, wire] of wires.entries()) {
        at = buffer.indexOf(10, at) + 1 + wire.length;
        assert.ok(wire.equals(buffer.subarray(at - wire.length, at)), `message ${index + 1} is wrong`);
      }
      assert.equal(buffer.toString('latin1', at, at + 3), '+OK');
    };
  }
  return timed(buffers, async () => {
    const checks = await Promise.all(users.map((user, index) => session(user, buffers[index])));
    return () => checks.map((check) => check());
  });
}

export function deleteAll(target, user, count) {
  const buffer = borrow(count * 40 + READ_BYTES);
  const commands = `${Array.from({ length: count }, (_, index) => `DELE ${index + 1}\r\n`).join('')}QUIT\r\n`;
  return timed([buffer], async () => {
    const connection = await logIn(target, user, buffer);
    connection.socket.write(commands);
    await connection.closed;
    return () => assert.equal(buffer.toString('latin1', 0, connection.length).match(/^\+OK/gm).length, count + 4);
  });
}

/** Spreads the messages over so many connections, each of which logs in if `user` is given. */
export function submit(target, user, messages, connections) {
  const wires = messages.map(onTheWire);
  const buffers = Array.from({ length: connections }, () => borrow(messages.length * 200 + READ_BYTES));
  async function session(buffer) {
    const connection = new Connection(target, buffer);
    const until = async (data, last) => {
      let reply = await connection.exchange(data);
      while (!new RegExp(`^(${last}|[45]\\d\\d) `, 'm').test(reply)) reply += await connection.exchange('');
      assert.doesNotMatch(String(reply), /^[45]/m);
    };
    await until('', 220);
    await until('EHLO client.example.org\r\n', 250);
    if (user) await until(`AUTH PLAIN ${btoa(`\0${user}\0${PASSWORD}`)}\r\n`, 235);
    for (let wire = wires.pop(); wire; wire = wires.pop()) {
      await until('MAIL FROM:<reader@example.org>\r\nRCPT TO:<friend@example.org>\r\nDATA\r\n', 354);
      await until(wire, 250);
    }
    await until('QUIT\r\n', 221);
    connection.socket.end();
  }
  return timed(buffers, async () => void (await Promise.all(buffers.map(session))));
}
