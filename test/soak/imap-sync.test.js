// mbsync and offlineimap copy the corpus from MH and to it, and are not misled by what nmh does to the folders.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import { expect } from 'vitest';
import { isRoot, testWith } from '../support/programs.js';
import { tlsSite } from '../support/tls-site.js';
import { LONG, report } from './scale.js';
import { scaledCorpus } from './scaled-corpus.js';
import { mbsync, offlineimap } from './synchronisers.js';

/** For each APPEND the server looks through its user's processes for nmh, and root has very many. */
const OWNER = isRoot ? { uid: 61_012, gid: 61_012 } : {};

const digestsOf = (texts) => texts.map((text) => hash('sha1', text)).sort();

class Mirror {
  constructor(client, site) {
    this.client = client;
    this.site = site;
  }

  /** The files of a Maildir, by their whole paths. */
  files(mailbox) {
    const directories = ['cur', 'new'].map((part) => this.site.path(`maildirs/${mailbox}/${part}`));
    return directories.flatMap((directory) => fs.readdirSync(directory).map((name) => `${directory}/${name}`)).sort();
  }

  read = (file) => this.client.withoutMarks(fs.readFileSync(file, 'latin1'));

  fileOf(mailbox, text) {
    return this.files(mailbox).find((file) => this.read(file) === text);
  }

  async nmh(line) {
    const { status, stdout, stderr } = await this.site.home.nmh(line.split(' '));
    expect(status, `${line}: ${stderr}`).toBe(0);
    return stdout;
  }

  /** Starts the server, runs the client, and stops the server. Gives how many messages went each way, by its log. */
  async sync() {
    const server = await this.site.start('mhimapd');
    const { status, stdout, stderr } = await this.client.sync(this.site, server.port, server.portOf('tls'));
    expect(status, stdout + stderr).toBe(0);
    await server.waitFor(/ disconnect /);
    await server.stop();
    const total = (name) =>
      [...server.log.matchAll(new RegExp(` ${name}=(\\d+)`, 'g'))].reduce((sum, [, count]) => sum + Number(count), 0);
    return { down: total('retrieved'), up: total('appended') };
  }
}

for (const client of [mbsync, offlineimap]) {
  testWith('openssl', 'nmh', client.needs)(
    `${client.name} copies the corpus both ways, and nothing again after pack, sortm, anno and a restart`,
    async () => {
      const corpus = scaledCorpus().map(({ bytes }) => bytes.toString('latin1'));
      const predictions = await client.predict(corpus);
      const mail = corpus.flatMap((text, index) => (predictions[index] ? { text, ...predictions[index] } : []));
      const rewritten = mail.filter(({ text, down, up }) => text !== down || text !== up).length;
      report(client.name, [{ messages: corpus.length, cannotHandle: corpus.length - mail.length, rewritten }]);
      expect(mail.length).toBeGreaterThan(corpus.length * 0.99);

      const site = await tlsSite('', { profile: 'Unseen-Sequence: unseen\n', ...OWNER });
      const { home } = site;
      const mirror = new Mirror(client, site);
      for (const part of ['cur', 'new', 'tmp']) fs.mkdirSync(site.path(`maildirs/upload/${part}`), { recursive: true });
      for (const [index, { text }] of mail.entries()) {
        // With gaps, so that there is something to pack.
        home.write(`Mail/inbox/${2 * index + 2}`, Buffer.from(text, 'latin1'));
        fs.writeFileSync(site.path(`maildirs/upload/cur/${1_700_000_000 + index}.example.org:2,S`), text, 'latin1');
      }

      expect(await mirror.sync()).toEqual({ down: mail.length, up: mail.length });
      expect(digestsOf(mirror.files('INBOX').map(mirror.read))).toEqual(digestsOf(mail.map(({ down }) => down)));
      const uploaded = home.messages('upload', 'latin1').map(client.withoutMarks);
      expect(digestsOf(uploaded)).toEqual(digestsOf(mail.map(({ up }) => up)));

      // A flag and a removal on each side.
      await mirror.nmh('mark +inbox 2 -sequence flagged -add');
      await mirror.nmh('rmm +inbox 4');
      const [toAnswer, toRemove] = [mail[2], mail[3]].map(({ down }) => mirror.fileOf('INBOX', down));
      fs.renameSync(toAnswer, toAnswer.replace(/:2,S$/, ':2,RS'));
      fs.rmSync(toRemove);
      expect(await mirror.sync()).toEqual({ down: 0, up: 0 });
      expect(mirror.fileOf('INBOX', mail[0].down)).toMatch(/:2,FS$/);
      expect(mirror.fileOf('INBOX', mail[1].down)).toBeUndefined();
      expect(await mirror.nmh('mark +inbox -list -sequence replied')).toBe('replied: 6\n');
      expect(home.numbers('inbox').slice(0, 3)).toEqual([2, 6, 10]);

      const before = [...mirror.files('INBOX'), ...mirror.files('upload')];
      for (const folder of ['+inbox', '+upload']) {
        await mirror.nmh(`folder ${folder} -pack`);
        await mirror.nmh(`sortm ${folder} -textfield subject -limit 0`);
        await mirror.nmh(`anno ${folder} first:100 -component X-Note -text noted`);
      }
      expect(home.messages('upload', 'latin1').slice(100).map(client.withoutMarks)).not.toEqual(uploaded.slice(100));
      expect(await mirror.sync()).toEqual({ down: 0, up: 0 });
      expect([...mirror.files('INBOX'), ...mirror.files('upload')]).toEqual(before);
      expect([home.numbers('inbox').length, home.numbers('upload').length]).toEqual([mail.length - 2, mail.length]);
    },
    LONG,
  );
}
