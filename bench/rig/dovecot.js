// Dovecot with its best settings for POP3.
import fs from 'node:fs';
import path from 'node:path';
import { startDovecot } from '../../test/support/dovecot.js';
import { PASSWORD } from './client.js';
import { makeOwned, wireSize, writeOwned } from './mail.js';

const NOBODY = 65534;
const SETTINGS = `maildir_very_dirty_syncs = yes
pop3_no_flag_updates = yes
mail_max_userip_connections = 0
service pop3-login {
  service_count = 0
  process_min_avail = 1
}`;

export async function startPeerDovecot({ certFile, keyFile, ca }) {
  const dovecot = await startDovecot({ password: PASSWORD, tls: { cert: certFile, key: keyFile }, settings: SETTINGS });
  let users = 0;
  return {
    pop3: { plain: { port: dovecot.port }, tls: { port: dovecot.tlsPort, ca } },
    stop: dovecot.stop,

    addUser(messages, { sizesInNames = true } = {}) {
      const name = `user${++users}`;
      const maildir = dovecot.maildir(name);
      for (const part of [path.dirname(maildir), maildir, `${maildir}/cur`, `${maildir}/new`, `${maildir}/tmp`]) {
        makeOwned(part, NOBODY);
      }
      const user = { name, messages: [] };
      user.deliver = (more, part = 'new') => {
        for (const message of more) {
          const sizes = sizesInNames ? `,S=${message.length},W=${wireSize(message)}` : '';
          const file = `${1_700_000_000 + user.messages.push(message)}.example.org${sizes}${part === 'cur' ? ':2,' : ''}`;
          writeOwned(`${maildir}/${part}/${file}`, message, NOBODY);
        }
      };
      user.dropIndex = () => {
        for (const file of fs.readdirSync(maildir)) if (file.startsWith('dovecot')) fs.rmSync(`${maildir}/${file}`);
      };
      user.deliver(messages, 'cur');
      return user;
    },
  };
}
