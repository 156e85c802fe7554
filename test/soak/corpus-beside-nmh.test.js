// The servers carry the corpus byte for byte while nmh sorts and packs the same folder, again and again.
import { expect } from 'vitest';
import { bytesOf, selected } from '../imapd/site.js';
import { crlf } from '../support/clients.js';
import { loadCorpus } from '../support/corpus.js';
import { testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';
import { LONG, report, scale } from './scale.js';

const COMMANDS = ['folder -pack', 'sortm', 'sortm -textfield subject -limit 0', 'sortm -textfield from -limit 0'];

testWith('nmh')(
  'POP3 and IMAP give every message of the corpus as it is, while nmh sorts and packs the folder',
  async () => {
    const texts = loadCorpus()
      .filter((_, index) => index % scale(10, 1) === 0)
      .map((bytes) => bytes.toString('latin1'));
    const site = new Site({ settings: 'timeout: 600' });
    const { home } = site;
    for (const [index, text] of texts.entries()) home.write(`Mail/inbox/${2 * index + 2}`, Buffer.from(text, 'latin1'));
    home.write('Mail/inbox/.mh_sequences', 'cur: 2\n');
    const [pop3, imap] = [await site.pop3(), await selected(site)];

    let isDone = false;
    let commands = 0;
    const desk = (async () => {
      while (!isDone) expect((await home.nmh(COMMANDS[commands++ % COMMANDS.length].split(' '))).status).toBe(0);
    })();
    let passes = 0;
    try {
      for (; commands <= COMMANDS.length; passes++) {
        const overPop3 = async () => {
          for (const [index, text] of texts.entries()) {
            const expected = crlf(text.endsWith('\n') ? text : `${text}\n`);
            if ((await pop3.retr(index + 1)) !== expected)
              throw new Error(`POP3 gave other bytes for message ${index + 1}`);
          }
        };
        const [, overImap] = await Promise.all([overPop3(), bytesOf(imap)]);
        expect(texts.flatMap((text, index) => (overImap[index + 1] === crlf(text) ? [] : index + 1))).toEqual([]);
      }
    } finally {
      isDone = true;
      await desk;
    }
    report('The corpus beside sortm and pack', [{ messages: texts.length, passes, 'nmh commands': commands }]);
  },
  LONG,
);
