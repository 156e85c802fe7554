// What a delivery agent and a mail client do, recorded in a ledger. Neither minds a server that dies.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { lockFile } from '../../src/mh/lock.ts';
import { crlf } from '../support/clients.js';
import { mbox } from '../support/home.js';

export async function deliverToMaildrop(file, messages) {
  const lock = await lockFile(file, { method: 'fcntl', createMode: 0o666, waitMs: 60_000 });
  try {
    fs.appendFileSync(file, mbox(...messages));
  } finally {
    lock.release();
  }
}

/** A message with LF, or undefined for -ERR and for a reply that was cut short. */
export async function tryToRead(client, command) {
  if (!(await client.send(command))?.startsWith('+OK')) return undefined;
  const lines = await client.body().catch(() => undefined);
  return lines?.map((line) => `${line}\n`).join('');
}

/** Sends QUIT for the messages that were marked with DELE, and gives its reply. */
export async function quitDeleting(client, ledger, messages) {
  for (const text of messages) ledger.mark(text, 'released');
  const reply = await client.quit();
  if (reply?.startsWith('+OK')) for (const text of messages) ledger.mark(text, 'deleted');
  return reply;
}

const PIECES = 8;

/**
 * Sends a message in pieces after the 354, and gives the reply. It leaves off as soon as `hasGivenUp` says so, and
 * waits for that once it has sent the fraction `stallAt`.
 */
export async function sendData(
  client,
  ledger,
  text,
  { hasGivenUp = () => false, stallAt = Number.POSITIVE_INFINITY } = {},
) {
  const data = crlf(text.replaceAll('\n.', '\n..'));
  const length = Math.ceil(data.length / PIECES);
  for (let at = 0; at < data.length; at += length) {
    client.write(data.slice(at, at + length));
    do await sleep(1);
    while (at + length >= stallAt * data.length && !hasGivenUp());
    if (hasGivenUp()) return void client.close();
  }
  ledger.mark(text, 'unanswered');
  const reply = await client.send('.');
  if (reply?.startsWith('250')) ledger.mark(text, 'accepted');
  return reply;
}
