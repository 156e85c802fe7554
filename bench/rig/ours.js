// Our built servers, as root, with each user under a uid of their own.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Daemon, safeSettings } from '../../test/support/daemon.js';
import { PASSWORD } from './client.js';
import { makeOwned, writeOwned } from './mail.js';

const FIRST_UID = 61_000;

export async function startOurs(directory, { certFile, keyFile, ca }) {
  fs.mkdirSync(directory);
  fs.writeFileSync(`${directory}/accounts`, '');
  fs.writeFileSync(
    `${directory}/mhpopdrc`,
    `${safeSettings(directory)}accounts: ${directory}/accounts
tls-cert: ${certFile}
tls-key: ${keyFile}
pop3sport: 0
smtpsport: 0
max-connections-per-ip: 2000
timeout: 600
incproc:
sendproc:
inc-timeout: 0
pick-timeout: 0
rmm-timeout: 0
Draft-Folder: drafts
`,
  );
  const options = { wrapper: ['setpriv', '--pdeathsig', 'TERM'] };
  const [mhpopd, mhsmtpd] = await Promise.all(
    ['mhpopd', 'mhsmtpd'].map((program) => Daemon.start(program, ['-s', `${directory}/mhpopdrc`], options)),
  );
  const targets = (daemon) => ({ plain: { port: daemon.port }, tls: { port: daemon.portOf('tls'), ca } });
  let users = 0;

  return {
    mhpopd,
    mhsmtpd,
    pop3: targets(mhpopd),
    smtp: targets(mhsmtpd),
    stop: () => Promise.all([mhpopd.stop(), mhsmtpd.stop()]),

    addUser(messages, settings = '') {
      const [name, uid] = [`user${++users}`, FIRST_UID + users];
      const home = `${directory}/${name}`;
      const write = (file, content) => writeOwned(`${home}/${file}`, content, uid);
      for (const part of ['', '/Mail', '/Mail/inbox']) makeOwned(home + part, uid);
      write('.mhpopdpass', PASSWORD);
      write('.mh_profile', 'Path: Mail\nUnseen-Sequence: unseen\n');
      write('.mhpopdrc', settings);
      fs.appendFileSync(`${directory}/accounts`, `[${name}]\nhome = ${home}\nuid = ${uid}\ngid = ${uid}\n`);
      let number = 0;
      const user = { name, home, write, messages: [] };
      user.deliver = (more) => {
        for (const message of more) {
          write(`Mail/inbox/${++number}`, message);
          user.messages.push(message);
        }
      };
      user.dropIndex = () => {
        for (const file of fs.readdirSync(`${home}/Mail`))
          if (file.endsWith('.record')) fs.rmSync(`${home}/Mail/${file}`);
      };
      user.deliver(messages);
      return user;
    },

    /** Ends every user's worker, and waits until the server is at rest again. */
    async coolDown(daemon = mhpopd) {
      await daemon.reload();
      while (daemon.children(/: worker/).length > 0 || daemon.children(/spare/).length === 0) await sleep(20);
      await sleep(100);
    },
  };
}
