// What the IMAP rows share: an account on each server, and a comparison at each size.
import { visitInbox } from './imap-client.js';
import { corpus, sizes } from './mail.js';
import { median, reportGrowth, reportTimes, sample } from './report.js';

export const isUnseen = (index) => index % 10 === 9;

/** A new account on each of the servers, whose inbox has been selected once. */
export async function addAccounts(servers, messages, settings) {
  const accounts = servers.map((server) => ({ server, user: server.addUser(messages, { settings, isUnseen }) }));
  for (const account of accounts) await visitInbox(account);
  return accounts;
}

/**
 * Reports a row at each size, and how our time grows. `runs` has a number for each size, `accountsFor` gives our
 * account and Dovecot's, and `time` takes one sample of one. It gives our median at each size.
 */
export async function compare({ work, target, runs, warm = 2 }, accountsFor, time) {
  const medians = [];
  for (const messages of sizes()) {
    const sides = (await accountsFor(messages)).map((account) => () => time(account, messages));
    const plan = messages === corpus ? { runs: runs[0], warm } : { runs: runs[1], warm: Math.min(warm, runs[1] >> 1) };
    const samples = await sample(plan, ...sides);
    reportTimes({ table: 'IMAP', work, count: messages.length, target }, samples);
    medians.push(median(samples[0]));
  }
  if (medians.length > 1) reportGrowth(work, ...medians);
  return medians;
}
