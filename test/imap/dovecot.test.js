// The same commands to the library and to Dovecot. A line starts with the number of its session. Where the two answer
// differently, the line says why after ` # `, and then they must differ.
import { afterAll, describe, expect, onTestFinished } from 'vitest';
import { DOVECOT_IMAP_NEEDS, startDovecotImap } from '../support/dovecot-imap.js';
import { ImapClient, literal } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { SCRIPTS } from './dovecot-scripts.js';
import { message, start } from './server.js';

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
        .replace(' [CLIENTBUG]', '')
        .replace(/^(a (NO|BAD)) \[(?!TRYCREATE|EXPUNGEISSUED).*/, '$1')
        .replace(/^\* (LIST|LSUB|STATUS).*/, (line) => line.replace(/"| ?\\(Un)?Marked/gi, ''))
        .replace(/(FLAGS|LIST) \(([^)]*)\)/g, (_, name, flags) => `${name} (${sortWords(flags)})`)
        .replace(/^(\* \d+ FETCH|\* STATUS [^(]*) \((.*)\)$/s, (_, start, items) => `${start} (${sortWords(items)})`),
    )
    .sort();
}

/** `<n>` is a message as a literal. `%uidvalidity` and `%modseq` are from the last STATUS that gave them. */
async function runScript(lines, login) {
  const clients = {};
  const values = {};
  const answers = [];
  for (const line of lines) {
    const [, session, text] = /^(\d) (.*?)( # .*)?$/.exec(line);
    clients[session] ??= await login();
    const command = text
      .replace(/<(\d)>/g, (_, n) => literal(message(n)))
      .replace(/%(uidvalidity|modseq)/g, (_, name) => values[name]);
    const responses = await clients[session].send(command);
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
      const ours = await runScript(lines, (await start()).login);
      const theirs = await runScript(lines, async () => {
        const client = await ImapClient.connect(port);
        onTestFinished(() => client.close());
        await client.ok(`LOGIN ${user} ${password}`);
        return client;
      });
      const surprises = lines.flatMap((line, i) =>
        (ours[i].join() === theirs[i].join()) === line.includes(' # ')
          ? `${line}\n  ours:    ${ours[i].join(' | ')}\n  Dovecot: ${theirs[i].join(' | ')}\n`
          : [],
      );
      expect(surprises.join('')).toBe('');
    });
  }
});
