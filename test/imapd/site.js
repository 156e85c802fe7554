// A site for mhimapd, and the questions that its tests ask of a client and of nmh.
import fs from 'node:fs';
import { expect } from 'vitest';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { literal } from '../support/imap-client.js';
import { Site } from '../support/servers.js';

export const [one, two, three] = ['one', 'two', 'three'].map((subject) => message(subject));

/** Its inbox holds three messages that have been read. */
export function imapSite({ profile = 'Unseen-Sequence: unseen\n', ...options } = {}) {
  const site = new Site({ profile, ...options });
  site.home.fill('inbox', [one, two, three]);
  return site;
}

/** A client that has selected a mailbox. Its `validity` is the UIDVALIDITY. */
export async function selected(site, mailbox = 'INBOX') {
  const client = await site.imap();
  const responses = await client.ok(`SELECT ${mailbox}`);
  client.validity = Number(/UIDVALIDITY (\d+)/.exec(responses)[1]);
  client.modseq = Number(/HIGHESTMODSEQ (\d+)/.exec(responses)[1]);
  return client;
}

async function fetchAll(client, item, pattern) {
  await client.ok('NOOP');
  const responses = await client.ok(`UID FETCH 1:* (${item})`);
  return Object.fromEntries(responses.map((each) => [/UID (\d+)/.exec(each)[1], pattern.exec(each)[1]]));
}

/** Each UID's bytes, as they were sent. */
export const bytesOf = (client) => fetchAll(client, 'BODY.PEEK[]', /BODY\[\] \{\d+\}\r\n(.*)\)$/s);

/** Each UID's message, with LF. */
export async function mailOf(client) {
  const entries = Object.entries(await bytesOf(client));
  return Object.fromEntries(entries.map(([uid, text]) => [uid, text.replaceAll('\r\n', '\n')]));
}

/** Each UID's flags, without \Recent. */
export async function flagsOf(client) {
  const entries = Object.entries(await fetchAll(client, 'FLAGS', /FLAGS \(([^)]*)\)/));
  return Object.fromEntries(
    entries.map(([uid, flags]) => [uid, flags.replace('\\Recent', '').replace('  ', ' ').trim()]),
  );
}

/** The attributes of each mailbox that a LIST or LSUB gives. */
export async function listOf(client, command = 'LIST "" *') {
  const found = (await client.ok(command)).map((each) => /^\* \w+ \(([^)]*)\) "\/" "?(.*?)"?$/.exec(each));
  return Object.fromEntries(found.map(([, attributes, name]) => [name, attributes]));
}

export const namesOf = async (client, command) => Object.keys(await listOf(client, command)).sort();

/** A command's tagged response, without its tag and its text. */
export const outcome = async (client, command) => (await client.send(command)).at(-1).slice(2);

export const appending = (mailbox, text, labels = '') => `APPEND ${mailbox} ${labels}${literal(crlf(text))}`;

/** Runs an nmh command that must succeed, and gives what it printed. */
export async function nmh(site, line) {
  const { status, stdout, stderr } = await site.home.nmh(line.split(' '));
  expect(status, stderr).toBe(0);
  return stdout;
}

export async function startIdling(client) {
  expect((await client.send('IDLE')).at(-1)).toBe('+');
}

/** Reads an idling client's responses up to one that matches. */
export async function pushed(client, pattern) {
  for (;;) {
    const response = await client.response();
    if (response === undefined) throw new Error(`closed before ${pattern}`);
    if (pattern.test(response)) return response;
  }
}

export function stopIdling(client) {
  client.write('DONE\r\n');
  return client.responses();
}

/** The inotify watches of the worker. */
export function countWatches(site) {
  const directory = `/proc/${site.mhimapd.children(/worker reader/)[0]}/fdinfo`;
  const infos = fs.readdirSync(directory).filter((fd) => fs.existsSync(`${directory}/${fd}`));
  return infos.flatMap((fd) => fs.readFileSync(`${directory}/${fd}`, 'utf8').match(/^inotify/gm) ?? []).length;
}
