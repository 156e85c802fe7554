// Debian's Dovecot as a POP3 server on loopback, from a private configuration. It needs root.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from './ports.js';

export const DOVECOT_POP3 = '/usr/lib/dovecot/pop3';
const NOBODY = 65534;

function greets(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1');
    socket.on('error', () => {}).on('close', () => resolve(false));
    socket.once('data', (data) => {
      resolve(data.toString().startsWith('+OK'));
      socket.destroy();
    });
  });
}

/**
 * Every user name logs in with `password`, and has a Maildir of its own. `tls` is `{ cert, key }`, two file names.
 * `settings` is added to the configuration. The caller awaits `stop()`; without it Dovecot ends with this process.
 */
export async function startDovecot({ password = 'secret', tls, settings = '' } = {}) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'mhpopd-dovecot-'));
  fs.chmodSync(directory, 0o755);
  const [port, tlsPort] = await freePorts(2);
  const [config, log] = [`${directory}/dovecot.conf`, `${directory}/log`];
  fs.writeFileSync(
    config,
    `base_dir = ${directory}/run
state_dir = ${directory}/state
log_path = ${log}
protocols = pop3
listen = 127.0.0.1
hostname = dovecot.example.org
${tls ? `ssl = yes\nssl_cert = <${tls.cert}\nssl_key = <${tls.key}` : 'ssl = no'}
disable_plaintext_auth = no
auth_mechanisms = plain login cram-md5 apop
auth_failure_delay = 0
mail_location = maildir:~/Maildir
passdb {
  driver = static
  args = password=${password}
}
userdb {
  driver = static
  args = uid=${NOBODY} gid=${NOBODY} home=${directory}/home/%u
}
service pop3-login {
  inet_listener pop3 {
    port = ${port}
  }
  inet_listener pop3s {
    port = ${tls ? tlsPort : 0}
  }
}
service anvil {
  unix_listener anvil-auth-penalty {
    mode = 0
  }
}
${settings}
`,
  );
  const child = spawn('setpriv', ['--pdeathsig', 'TERM', '/usr/sbin/dovecot', '-F', '-c', config], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let errors = '';
  child.stderr.on('data', (chunk) => {
    errors += chunk;
  });
  const exited = once(child, 'exit');
  const readLog = () => errors + (fs.existsSync(log) ? fs.readFileSync(log, 'utf8') : '');
  async function stop() {
    child.kill();
    await exited;
    child.stderr.destroy();
    fs.rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  }

  for (const deadline = Date.now() + 30_000; !(await greets(port)); await sleep(20)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    const reason = readLog();
    await stop();
    throw new Error(`Dovecot did not start:\n${reason}`);
  }

  const maildir = (user) => `${directory}/home/${user}/Maildir`;
  let delivered = 0;
  return {
    port,
    tlsPort: tls && tlsPort,
    password,
    pid: child.pid,
    directory,
    maildir,
    readLog,
    stop,
    /** Adds messages to a user's Maildir. POP3 numbers them in this order. */
    deliver(user, messages) {
      const root = maildir(user);
      for (const part of [path.dirname(root), root, `${root}/new`, `${root}/cur`, `${root}/tmp`]) {
        fs.mkdirSync(part, { recursive: true });
        fs.chownSync(part, NOBODY, NOBODY);
      }
      for (const message of messages) {
        const file = `${root}/new/${1_700_000_000 + delivered++}.example.org`;
        fs.writeFileSync(file, message);
        fs.chownSync(file, NOBODY, NOBODY);
      }
    },
    /** How many messages the user has. */
    count: (user) => ['new', 'cur'].flatMap((part) => fs.readdirSync(`${maildir(user)}/${part}`)).length,
  };
}
