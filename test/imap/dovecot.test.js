// The same commands to mhimapd and to Dovecot. A line starts with the number of its session, of which only 0 has not
// logged in. After `> ` comes the answer to a continuation. Where the two servers answer differently, the line says why
// after ` # `, and then they must differ.
import { afterAll, describe, expect, onTestFinished } from 'vitest';
import { DOVECOT_IMAP_NEEDS, startDovecotImap } from '../support/dovecot-imap.js';
import { ImapClient, literal } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { PASSWORD, Site } from '../support/servers.js';
import { SCRIPTS } from './dovecot-scripts.js';
import { message } from './server.js';

let dovecot;
afterAll(async () => (await dovecot)?.stop());

const sortWords = (text) => text.split(' ').sort().join(' ');

/** Takes out what each server may choose: numbers that it makes up, order, quoting, and most codes. */
function comparable(responses) {
  return responses
    .filter((response) => !response.startsWith('* OK [HIGHESTMODSEQ'))
    .map((response) =>
      response
        .replace(/(UIDVALIDITY|APPENDUID|COPYUID|MODSEQ) (\(?)\d+/g, '$1 $2n')
        .replace(/ \[(CLIENTBUG|CAPABILITY .*)\]/, '')
        .replace(/^(\* (ID|CAPABILITY|BYE)) .*/, '$1')
        .replace(/^(a (NO|BAD)) \[(?!TRYCREATE|EXPUNGEISSUED).*/, '$1')
        .replace(/^\* (LIST|LSUB|STATUS).*/, (line) => line.replace(/"| ?\\(Un)?Marked/gi, ''))
        .replace(/(FLAGS|LIST) \(([^)]*)\)/g, (_, name, flags) => `${name} (${sortWords(flags)})`)
        .replace(/^(\* \d+ FETCH|\* STATUS [^(]*) \((.*)\)$/s, (_, start, items) => `${start} (${sortWords(items)})`),
    )
    .sort();
}

async function open({ port, user, password }, isToLogIn) {
  const client = await ImapClient.connect(port);
  onTestFinished(() => client.close());
  if (isToLogIn) await client.ok(`LOGIN ${user} "${password}"`);
  return client;
}

/** `<n>` is a message as a literal, and `<0>` an empty one. `%password` is the account's. `%uidvalidity` and `%modseq` are from the last STATUS that gave them. */
async function runScript(lines, account) {
  const clients = {};
  const values = { password: account.password };
  const answers = [];
  for (const line of lines) {
    const [, session, text] = /^(\d) (.*?)( # .*)?$/.exec(line);
    clients[session] ??= await open(account, session !== '0');
    const command = text
      .replace(/<(\d)>/g, (_, n) => literal(n === '0' ? '' : message(n)))
      .replace(/%(password|uidvalidity|modseq)/g, (_, name) => values[name]);
    clients[session].write(`${command.startsWith('> ') ? command.slice(2) : `a ${command}`}\r\n`);
    const responses = await clients[session].responses();
    // Dovecot pushes a change half a second late, so it may come after the IDLE.
    if (command === '> DONE') responses.push(...(await clients[session].ok('NOOP')));
    const status = responses.find((response) => response.startsWith('* STATUS'));
    for (const [, name, value] of status?.matchAll(/(UIDVALIDITY|MODSEQ) (\d+)/g) ?? [])
      values[name.toLowerCase()] = value;
    answers.push(comparable(responses));
  }
  return answers;
}

describe('beside Dovecot', () => {
  for (const [user, script] of Object.entries(SCRIPTS)) {
    testWith(...DOVECOT_IMAP_NEEDS)(user, async () => {
      dovecot ??= startDovecotImap({ settings: 'mail_location = sdbox:~/mail\n' });
      const { port, password, deliver } = await dovecot;
      deliver(user, []);
      const lines = script.trim().split(/\s*\n\s*/);
      const server = await new Site({ profile: 'Unseen-Sequence: unseen\n' }).start('mhimapd');
      const [ours, theirs] = await Promise.all([
        runScript(lines, { port: server.port, user: 'reader', password: PASSWORD }),
        runScript(lines, { port, user, password }),
      ]);
      const surprises = lines.flatMap((line, i) =>
        (ours[i].join() === theirs[i].join()) === line.includes(' # ')
          ? `${line}\n  ours:    ${ours[i].join(' | ')}\n  Dovecot: ${theirs[i].join(' | ')}\n`
          : [],
      );
      expect(surprises.join('')).toBe('');
    });
  }
});
