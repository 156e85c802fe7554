// The next hop: an SMTP server on loopback that records what it gets.
import { buffer } from 'node:stream/consumers';
import { SMTPServer } from 'smtp-server';

/**
 * `refuse` maps a recipient to its reply code. Other options go to smtp-server.
 * Each of `received` has `from`, `to`, `user`, `secure`, and `text` in Latin-1 with LF.
 */
export async function startSink({ refuse = {}, beforeAccepting, ...options } = {}) {
  const received = [];
  const server = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    disabledCommands: options.key ? [] : ['STARTTLS'],
    logger: false,
    closeTimeout: 1,
    onRcptTo({ address }, { envelope }, done) {
      // smtp-server's own list takes addresses that differ in case for one.
      if (!refuse[address]) envelope.accepted = [...(envelope.accepted ?? []), address];
      done(refuse[address] && Object.assign(new Error('not here'), { responseCode: refuse[address] }));
    },
    async onData(stream, { envelope, user, secure }, done) {
      const bytes = await buffer(stream).catch(() => undefined);
      if (!bytes) return;
      await beforeAccepting?.();
      const text = bytes.toString('latin1').replaceAll('\r\n', '\n');
      received.push({
        from: envelope.mailFrom.address,
        to: envelope.accepted ?? envelope.rcptTo.map(({ address }) => address),
        user,
        secure,
        text,
      });
      done();
    },
    ...options,
  });
  server.on('error', () => {});
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return { received, port: server.server.address().port, close: () => new Promise((resolve) => server.close(resolve)) };
}
