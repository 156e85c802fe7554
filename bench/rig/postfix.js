// Debian's Postfix, holding all mail. It is unpacked and not installed, so it never becomes this machine's MTA.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from '../../test/support/ports.js';

const QUEUES = 'active bounce corrupt defer deferred flush hold incoming maildrop private public saved trace';

export async function startPostfix(directory) {
  fs.mkdirSync(directory);
  execFileSync('sh', ['-c', 'apt-get download -qq postfix 2>/dev/null && dpkg -x postfix_*.deb root'], {
    cwd: directory,
  });
  const [lib, queue] = [`${directory}/root/usr/lib/postfix`, `${directory}/queue`];
  const owned = [`${directory}/data`, ...QUEUES.split(' ').map((name) => `${queue}/${name}`)];
  for (const part of [`${queue}/pid`, ...owned]) fs.mkdirSync(part, { recursive: true });
  execFileSync('chown', ['daemon', ...owned]);

  const [port] = await freePorts(1);
  fs.writeFileSync(
    `${directory}/main.cf`,
    `compatibility_level = 3.6
daemon_directory = ${lib}/sbin
shlib_directory = ${lib}
meta_directory = ${directory}
queue_directory = ${queue}
data_directory = ${directory}/data
import_environment = MAIL_CONFIG MAIL_LOGTAG TZ LANG=C LD_LIBRARY_PATH POSTLOG_SERVICE POSTLOG_HOSTNAME
mail_owner = daemon
setgid_group = mail
maillog_file = ${directory}/data/log
maillog_file_prefixes = ${directory}
myhostname = mail.example.org
mydestination =
mynetworks = 127.0.0.0/8
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
alias_maps =
local_recipient_maps =
smtpd_peername_lookup = no
smtpd_client_restrictions = check_client_access static:HOLD
in_flow_delay = 0
`,
  );
  // There is no queue manager and no delivery agent, so nothing can leave.
  fs.writeFileSync(
    `${directory}/master.cf`,
    `127.0.0.1:${port} inet n - n - - smtpd
cleanup unix n - n - 0 cleanup
rewrite unix - - n - - trivial-rewrite
proxymap unix - - n - - proxymap
postlog unix-dgram n - n - 1 postlogd
`,
  );
  const master = spawn('setpriv', ['--pdeathsig', 'TERM', `${lib}/sbin/master`, '-c', directory, '-s'], {
    env: { PATH: process.env.PATH, LD_LIBRARY_PATH: lib },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const exited = once(master, 'exit');
  for (let tries = 0; !fs.existsSync(`${queue}/public/postlog`); tries++) {
    if (master.exitCode !== null || tries === 500) throw new Error('Postfix did not start');
    await sleep(20);
  }
  return {
    smtp: { port },
    countHeld: () => fs.readdirSync(`${queue}/hold`).length,
    stop: () => master.kill() && exited,
  };
}
