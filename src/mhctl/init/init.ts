// mhctl init. Each step keeps what is already there, so it can be run again after a failure or for a further user.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { currentAccount, findAccount } from '../../auth/accounts.ts';
import { passwordFilePath, whyUnfit, writePasswordFile } from '../../auth/password-file.ts';
import type { Config } from '../../config/config.ts';
import { defaultConfig } from '../../config/config.ts';
import { throwOnErrors } from '../../config/problem.ts';
import { type Account, loadProfile } from '../../config/profile.ts';
import { DEFAULT_SERVER_FILE, serverName } from '../../config/server-config.ts';
import type { SettingKey, Settings } from '../../config/settings.ts';
import { PROGRAMS, programsOf, USUAL_PROGRAMS } from '../../daemon/services.ts';
import { readTlsMaterial } from '../../daemon/tls.ts';
import { shellWord } from '../../system/shell-word.ts';
import { ask } from '../../system/terminal.ts';
import { diagnoseServer, diagnoseUser } from '../check/diagnose.ts';
import { checkAccess } from '../check/login.ts';
import { formatFindings, ordered } from '../check/report.ts';
import { enterAccount, loadLocalConfig, userServerFile } from '../local-profile.ts';
import { readNewPassword } from '../password.ts';
import { isRoot, runsUnderSystemd, startCommand } from '../places.ts';
import { makeCertificate } from './certificate.ts';
import { tell, warn } from './dialogue.ts';
import { ensureFrontAccount } from './front-account.ts';
import { newSetUpHasImap, offerImap } from './imap.ts';
import { findReplaceablePart } from './installation.ts';
import { findMhInstallation } from './mh-installation.ts';
import { createFile, isTaken } from './new-file.ts';
import { checkValue, flagOf, type Given, givenSettings, type InitOptions } from './options.ts';
import { composeServerFile, ownCertificateFiles } from './server-file.ts';
import { installUnits } from './units.ts';

const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '::1'];
const ACCOUNTS_FILE = '# A section for each account: [NAME], and below it "home =", "uid =" and "gid =".\n';

export async function runInit(options: InitOptions): Promise<void> {
  const usualFile = isRoot() ? DEFAULT_SERVER_FILE : userServerFile();
  const serverFile = path.resolve(options.config ?? (process.env.MHPOPDRC || usualFile));
  if (/\p{Cc}/u.test(serverFile)) throw new Error('the path of the server file holds a control character');
  const given = givenSettings(options);
  const mayAsk = options.prompt && process.stdin.isTTY === true;
  checkUser(options, isTaken(serverFile) ? loadLocalConfig(serverFile).settings : given);
  const password = options.passwordStdin ? await readFitPassword() : undefined;
  // Users' own mhpasswd and mhctl must be able to read what root writes.
  process.umask(isRoot() ? 0o022 : 0o077);

  const isNew = !isTaken(serverFile);
  if (isNew) await writeServerFile(serverFile, given, mayAsk, options);
  else if (!(await offerImap(serverFile, loadLocalConfig(serverFile), options, mayAsk))) tell('Kept', serverFile);
  const config = loadLocalConfig(serverFile);
  if (!isNew) warnOfUnusedFlags(given, config, serverFile);
  await ensureCertificate(serverFile, config.settings, options.altName ?? []);
  if (options.units) await installUnits(serverFile, config);
  const replaceable = isRoot() && options.units ? findReplaceablePart() : undefined;
  if (replaceable) warn(`root will run code that others can replace through ${replaceable}; install it as root`);

  const { findings } = await diagnoseServer(serverFile);
  const flag = serverFile === usualFile ? '' : ` -s ${shellWord(serverFile)}`;
  const forUser = isRoot() ? ` ${shellWord(options.user ?? 'USER')}` : '';
  const steps = [startCommand(programsOf(config), serverFile)];
  if (!isRoot() && runsUnderSystemd()) steps.push('loginctl enable-linger   # keeps them running after you log out');
  steps.push(`mhctl check${flag}${forUser}`, `mhctl client-config${flag}${forUser}`);

  let hasPassword = false;
  if (options.user !== undefined || !isRoot()) {
    const listed = options.user === undefined ? currentAccount() : findAccount(options.user, config.settings);
    if (listed) findings.push(...checkAccess(config, listed));
    // Root's work is done: from here on we are the user.
    const account = enterAccount(options.user, config);
    hasPassword = await ensurePassword(account, config, password, mayAsk);
    const own = await diagnoseUser(account, config);
    findings.push(...own.findings.filter(({ topic }) => hasPassword || topic !== 'password'));
  }
  if (!hasPassword) steps.unshift(`mhpasswd${flag}${forUser}`);
  const toMend = ordered(findings).filter(({ severity }) => severity !== 'note');
  if (toMend.length > 0) process.stdout.write(`\n${formatFindings(toMend)}`);
  console.log(`\nNext steps:\n\n${steps.map((step) => `  ${step}`).join('\n')}`);
}

/** A mistyped name must stop us before anything is written. */
function checkUser({ user, passwordStdin }: InitOptions, { accounts }: Pick<Given, 'accounts'>): void {
  if (user === undefined) {
    if (passwordStdin && isRoot()) throw new Error('--password-stdin: name the user whose password it is');
    return;
  }
  const listing = accounts !== undefined && fs.existsSync(accounts) ? accounts : undefined;
  const account = findAccount(user, { ...defaultConfig().settings, accounts: listing });
  if (!account) throw new Error(`there is no account "${user}"`);
  if (!isRoot() && account.uid !== currentAccount().uid)
    throw new Error(`only root or ${user} can do this for ${user}`);
}

async function readFitPassword(): Promise<string> {
  const password = await readNewPassword();
  const unfit = whyUnfit(password);
  if (unfit !== undefined) throw new Error(`${unfit}; nothing was changed`);
  return password;
}

async function writeServerFile(file: string, given: Given, mayAsk: boolean, options: InitOptions): Promise<void> {
  const mh = findMhInstallation(given.mhPath);
  readTlsMaterial({ ...defaultConfig().settings, tlsCert: given.tlsCert, tlsKey: given.tlsKey });
  const programs = newSetUpHasImap(options, given) ? PROGRAMS : USUAL_PROGRAMS;
  let { hostname } = given;
  if (hostname === undefined && mayAsk) {
    hostname = (await ask(`The host name that clients will connect to [${os.hostname()}]: `)).trim();
  }
  hostname ||= os.hostname();
  checkValue('hostname', hostname);
  tell('Found', mh.description);
  const runAs = isRoot() ? await ensureFrontAccount(options.units) : undefined;
  if (given.accounts !== undefined) await createFile(given.accounts, ACCOUNTS_FILE, 0o644);
  await createFile(file, composeServerFile(file, programs, { ...given, hostname }, mh.settings, runAs), 0o644);
}

function warnOfUnusedFlags(given: Given, { origins }: Config, serverFile: string): void {
  for (const key of Object.keys(given) as SettingKey[]) {
    if (origins[key]?.value !== given[key]) warn(`${flagOf(key)} has no effect on ${serverFile}; edit that file`);
  }
}

/** Only at init's own paths: any other certificate is someone else's to make. */
async function ensureCertificate(serverFile: string, settings: Settings, altNames: readonly string[]): Promise<void> {
  const { tlsCert, tlsKey } = ownCertificateFiles(serverFile);
  const isOurs = settings.tlsCert === tlsCert && settings.tlsKey === tlsKey;
  const present = [tlsCert, tlsKey].filter(isTaken);
  if (isOurs && present.length === 1) {
    throw new Error(`a certificate needs both ${tlsCert} and ${tlsKey}; remove ${present[0]} to have a new pair made`);
  }
  if (!isOurs || present.length > 0) {
    if (settings.tlsCert !== undefined) tell('Kept', settings.tlsCert);
    if (altNames.length > 0) warn('--alt-name has no effect, since no certificate is made');
    return;
  }
  const { cert, key } = await makeCertificate([...new Set([serverName(settings), ...altNames, ...LOOPBACK_NAMES])]);
  await createFile(tlsKey, key, 0o600);
  await createFile(tlsCert, cert, 0o644);
}

/** Whether the account has a password afterwards. */
async function ensurePassword(
  account: Account,
  config: Config,
  given: string | undefined,
  mayAsk: boolean,
): Promise<boolean> {
  const { profile, problems } = loadProfile(account, config);
  throwOnErrors(problems);
  const file = passwordFilePath(profile);
  if (profile.settings.myPassword !== undefined || (file !== undefined && isTaken(file))) {
    tell('Kept', `the password of ${account.name}; mhpasswd changes it`);
    return true;
  }
  if (file === undefined || (given === undefined && !mayAsk)) return false;
  if (!fs.existsSync(account.home)) throw new Error(`the home directory ${account.home} is missing`);
  const password = given ?? (await readFitPassword());
  fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
  await writePasswordFile(file, password, { hash: false });
  tell('Wrote', file);
  return true;
}
