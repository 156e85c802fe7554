// Runs a real client through every mechanism and TLS mode, against one server.
import { expect } from 'vitest';
import { PASSWORD } from './servers.js';
import { tlsSite } from './tls-site.js';

const MODES = ['none', 'starttls', 'implicit'];

/**
 * `use(attempt)` runs the client once and gives what `run` gives. `check(attempt, result)` asserts what arrived.
 * `lacks(method, mode)` names a pair that the client cannot do.
 * An attempt has `method` (as the log names it), `mode`, `port`, `ca` (the file to trust), `password`, `site` and
 * a `serial` number.
 */
export async function throughEveryWay({ program, methods, prepare, use, check, counts, lacks = () => false }) {
  const site = await tlsSite();
  const stranger = await site.certificate('stranger');
  prepare?.(site);
  const server = await site.start(program);
  let serial = 0;

  async function attempt(method, mode, changes) {
    const from = server.log.length;
    const port = server.portOf(mode === 'implicit' ? 'tls' : 'plain');
    const given = { site, serial: ++serial, method, mode, port, ca: site.tls.certFile, password: PASSWORD, ...changes };
    const result = await use(given);
    const what = `${method} with TLS ${mode}: ${result.stderr}${result.stdout.slice(-2000)}`;
    return { given, result, what, logged: () => server.waitFor(/[\s\S]* disconnect .*\n/, from).then(([all]) => all) };
  }

  for (const mode of MODES) {
    for (const method of methods.filter((name) => !lacks(name, mode))) {
      const { given, result, what, logged } = await attempt(method, mode);
      expect(result.status, what).toBe(0);
      const log = await logged();
      expect(log.match(/ login .*/g), what).toEqual([
        expect.stringMatching(
          `^ login conn=\\w+ address=127.0.0.1 user=reader method=${method} tls=${mode !== 'none'}$`,
        ),
      ]);
      expect(log, what).toMatch(new RegExp(` disconnect .* user=reader ${counts} .*reason=quit\n`));
      await check(given, result);
    }
  }

  // The client does check the certificate, and gives no password to a server that it does not trust.
  for (const mode of MODES.slice(1)) {
    const { result, what, logged } = await attempt(methods[0], mode, { ca: stranger.certFile });
    expect(result.status, what).not.toBe(0);
    expect(await logged(), what).not.toContain(' login ');
  }
  const { result, what, logged } = await attempt(methods[0], 'implicit', { password: 'wrong' });
  expect(result.status, what).not.toBe(0);
  expect(await logged(), what).toContain(' login failed ');
}
