// mhctl check.
import path from 'node:path';
import { currentAccount, findAccount } from '../../auth/accounts.ts';
import type { Config } from '../../config/config.ts';
import type { Account, Profile } from '../../config/profile.ts';
import { DEFAULT_SERVER_FILE } from '../../config/server-config.ts';
import { errorMessage } from '../../system/errors.ts';
import { chooseServerFile, enterAccount } from '../local-profile.ts';
import type { CheckOptions } from '../options.ts';
import { isRoot } from '../places.ts';
import { diagnoseServer, diagnoseUser } from './diagnose.ts';
import { type Finding, fromMessage } from './finding.ts';
import { checkAccess } from './login.ts';
import { formatFindings, formatSettings, formatTotals, ordered, shownSettings } from './report.ts';

const JSON_VERSION = 1;

export function runCheck({ user, config: flag, all, json, quiet }: CheckOptions): void {
  const chosen = chooseServerFile(flag);
  const serverFile = chosen && path.resolve(chosen);
  const server = diagnoseServer(serverFile);
  const { profile, findings: own } = diagnoseAccount(user, server.config);
  const findings = ordered([...server.findings, ...own]);
  const settings = shownSettings(profile ?? server.config);
  if (findings.some(({ severity }) => severity === 'error')) process.exitCode = 1;
  // A reader such as `head` may leave early.
  process.stdout.on('error', () => {});
  if (json) {
    const report = {
      version: JSON_VERSION,
      serverFile: serverFile ?? DEFAULT_SERVER_FILE,
      user: profile?.account.name ?? null,
    };
    process.stdout.write(`${JSON.stringify({ ...report, settings, findings }, null, 2)}\n`);
  } else if (quiet) {
    process.stdout.write(formatFindings(findings.filter(({ severity }) => severity !== 'note')));
  } else {
    const heading = all ? 'Settings' : 'Settings that are set (--all adds the defaults)';
    const table = formatSettings(settings.filter(({ file }) => all || file !== undefined)) || '  none\n';
    process.stdout.write(`${heading}\n${table}\n${formatFindings(findings)}${formatTotals(findings)}`);
  }
}

function diagnoseAccount(user: string | undefined, config: Config): { profile?: Profile; findings: Finding[] } {
  if (user === undefined && isRoot()) {
    const message = "no account's files were checked";
    return { findings: [{ severity: 'note', topic: 'scope', message, fix: 'run: mhctl check USER' }] };
  }
  let account: Account;
  let access: Finding[];
  try {
    // The access files are the server's to read, so they come before the change of user.
    const listed = user === undefined ? currentAccount() : findAccount(user, config.settings);
    access = listed ? [...checkAccess(config, listed)] : [];
    account = enterAccount(user, config);
  } catch (error) {
    const fix = 'name your own account, or as root one of the system or of the accounts file';
    return { findings: [fromMessage('error', 'account', errorMessage(error), fix)] };
  }
  const { profile, findings } = diagnoseUser(account, config);
  return { profile, findings: [...access, ...findings] };
}
