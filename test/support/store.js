// The store in this process, as a command that has just started has it.
import { onTestFinished } from 'vitest';
import { UserMail } from '../../src/store/index.ts';
import { createLog } from '../../src/system/log.ts';

/** It is closed when the test ends, or by its `close`. Its `warnings` are what it has logged. */
export function openStore(home, options) {
  const mail = new UserMail(options);
  onTestFinished(() => mail.close());
  const warnings = [];
  const log = createLog((level, message) => level === 'warn' && warnings.push(message));
  return Object.assign(mail.storeFor(home.profile(), log), { mail, warnings, close: () => mail.close() });
}

export const openFolder = (home, name = 'inbox') => openStore(home).folder(name);

export const deliverText = (folder, text) => folder.deliver([Buffer.from(text)]);

/** The messages that have these numbers now. */
export const numbered = async (folder, ...numbers) =>
  [...(await folder.refresh())].filter(({ number }) => numbers.includes(number));
