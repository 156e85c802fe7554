// Any message, cut anywhere, reaches the draft; and any header leaves the recipients to the envelope.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cutAt, cuts } from '../support/chunks.js';
import { testWith } from '../support/programs.js';
import { Site, sink } from '../support/servers.js';
import { LONG, runs } from './scale.js';

const bodyOf = (text) => text.slice(text.indexOf('\n\n') + 2);

test(
  'any bytes in any chunks become the draft, with LF for CRLF and the dots unstuffed',
  async () => {
    const site = new Site({ rc: 'sendproc:\nDraft-Folder: drafts' });
    const client = await site.smtp();
    async function draftOf(data, sizes) {
      await client.begin();
      for (const chunk of cutAt(data, sizes)) {
        client.write(Buffer.from(chunk));
        await sleep(1);
      }
      expect(await client.reply()).toMatch(/^250/);
      const draft = site.home.read('Mail/drafts/1', 'latin1');
      fs.rmSync(site.home.path('Mail/drafts/1'));
      return draft;
    }
    const units = ['.', '.', '\r\n', '\r\n', '\r\n.', '\n', '\r', '\0', '\xff', 'a', ' ', '--------', 'QUIT'];
    const body = fc.string({ unit: fc.constantFrom(...units), maxLength: 16 }).map((text) => `${text}\r\n`);
    const property = fc.asyncProperty(body, cuts, async (text, sizes) => {
      const data = `A: b\r\n\r\n${text.replace(/(^|\r\n)\./g, '$1..')}.\r\n`;
      const draft = await draftOf(data, sizes);
      // Clients differ on whether a line starts after a bare LF, so two dots there may be read either way.
      if (/(?<!\r)\n\.\./.test(text)) expect(draft).toBe(await draftOf(data, [data.length]));
      else expect(bodyOf(draft)).toBe(text.replaceAll('\r\n', '\n'));
    });
    await fc.assert(property, runs(80, 1000));
  },
  LONG,
);

const PEOPLE = ['ann', 'bob', 'cat', 'dan+tag', "e'en", 'Ann'].map((name) => `${name}@example.org`);
const address = fc.constantFrom(...PEOPLE, 'bob@EXAMPLE.org', 'cat@sub.example.org');
const keyOf = (text) => text.replace(/@.*/, (domain) => domain.toLowerCase());
const FORMS = [
  (text) => text,
  (text) => text,
  (text) => `<${text}>`,
  (text) => `Some One <${text}>`,
  (text) => `"One, Some" <${text}>`,
  (text) => `"decoy@example.org, \\"x\\"" <${text}>`,
  (text) => `${text} (decoy@example.org)`,
  (text) => `=?UTF-8?Q?J=C3=B6rg=2C_decoy=40example.org?= <${text}>`,
  (text) => `J\xc3\xb6rg <${text}>`,
  (text) => `${'Long '.repeat(150)}<${text}>`,
  (text) => `team: ${text};`,
  (text) => `<@route.example.org:${text}>`,
  (text) => `"open quote <${text}>`,
  (text) => `alias, ${text}`,
];
const NAMES = [
  'To',
  'To',
  'To',
  'Cc',
  'cc ',
  'Bcc',
  'BCC',
  'Dcc',
  'Resent-To',
  'Resent-Bcc',
  'Reply-To',
  'Sender',
  'From',
];
const field = fc
  .tuple(
    fc.constantFrom(...NAMES, 'Fcc', 'Envelope-From', 'X-Note'),
    fc.array(fc.tuple(address, fc.constantFrom(...FORMS)), { maxLength: 3 }),
    fc.constantFrom(', ', ',\n ', ',\n\t'),
  )
  .map(([name, mailboxes, comma]) => ({
    text: `${name}: ${mailboxes.map(([each, form]) => form(each)).join(comma)}\n`,
    named: mailboxes.map(([each]) => each),
    isBlind: /bcc/i.test(name),
  }));

/** A sendmail that works out the recipients as the real ones do: with -t from the header, less its Bcc. */
function recordingSendmail(home) {
  home.mkdir('calls');
  const program = home.script('sendmail', '{ echo "$*"; /bin/cat; } > ~/calls/$$');
  const take = (name) => {
    const [, args, header, body] = /^(.*)\n([\s\S]*?\n)\n([\s\S]*)/.exec(home.read(`calls/${name}`, 'latin1'));
    fs.rmSync(home.path(`calls/${name}`));
    if (!args.split(' ').includes('-t')) return { to: args.split(' -- ')[1].split(' '), text: `${header}\n${body}` };
    const fields = header.match(/^(resent-)?(to|cc|bcc)\s*:.*(\n\s.*)*/gim).join(',');
    const to = fields.replace(/"(\\.|[^"])*"|\([^)]*\)/g, '').match(/[^\s<>,:;]+@[^\s<>,;]+/g);
    return { to, text: `${header.replace(/^bcc:.*\n(\s.*\n)*/gim, '')}\n${body}` };
  };
  return { program, take: () => fs.readdirSync(home.path('calls')).map(take) };
}

const bySmtp = ({ port }) => `send: -mts smtp -server 127.0.0.1 -port ${port}\n`;
const byPipe = ({ program }) => `send: -mts sendmail/pipe -sendmail ${program}\n`;
// With a postproc the built-in send cannot stand in, so every header goes through nmh.
const POSTPROC = 'postproc: /usr/lib/mh/post\n';
const SENDERS = {
  "nmh's send by SMTP": { profile: bySmtp },
  "nmh's send by pipe": { profile: byPipe },
  "nmh's send alone by SMTP": { profile: (hop) => bySmtp(hop) + POSTPROC },
  "nmh's send alone by pipe": { profile: (hop) => byPipe(hop) + POSTPROC },
  'the built-in send': { profile: bySmtp, rc: 'sendproc: builtin' },
};

for (const [name, { profile, rc = '' }] of Object.entries(SENDERS)) {
  testWith('nmh')(
    `${name} reaches each of the envelope once and nobody else, and keeps the blind ones blind`,
    async () => {
      const site = new Site({ rc: `relay:\nsend-timeout: 0\n${rc}` });
      const [{ port, received }, { program, take }] = [await sink(), recordingSendmail(site.home)];
      site.home.write('Mail/aliases', 'alias: aliased@example.org\n');
      site.home.write(
        '.mh_profile',
        `Path: Mail\nDraft-Folder: drafts\nAliasfile: aliases\n${profile({ port, program })}`,
      );
      const client = await site.smtp();

      const envelopes = [fc.uniqueArray(address, { maxLength: 3 }), fc.boolean()];
      const property = fc.asyncProperty(
        fc.array(field, { maxLength: 4 }),
        ...envelopes,
        async (fields, others, all) => {
          // As a rule a client puts all that it names into the envelope.
          const wanted = [...(all ? fields.flatMap(({ named }) => named) : []), ...others];
          const to = [...new Map(wanted.map((each) => [keyOf(each), each])).values()];
          fc.pre(to.length > 0);
          // nmh takes ann and Ann for one, so alone it cannot reach both.
          fc.pre(!name.includes('alone') || new Set(to.map((each) => each.toLowerCase())).size === to.length);
          const header = `From: reader@example.org\n${fields.map(({ text }) => text).join('')}`;
          const reply = await client.submit(`${header}\nTo: body@example.org\n`, { to: wanted });
          const copies = [...received.splice(0), ...take()];
          expect(reply).toBe('250 2.0.0 sent');
          expect(copies.flatMap((copy) => copy.to.map(keyOf)).sort()).toEqual(to.map(keyOf).sort());
          const shown = fields.flatMap(({ named, isBlind }) => (isBlind ? [] : named.map(keyOf)));
          for (const blind of to.filter((each) => !shown.includes(keyOf(each)))) {
            for (const copy of copies) expect(copy.text).not.toContain(blind);
          }
          for (const copy of copies) expect(copy.text).toContain('\nTo: body@example.org\n');
        },
      );
      await fc.assert(property, runs(10, 100));
    },
    LONG,
  );
}
