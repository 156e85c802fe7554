// mhctl init. Each step keeps what is already there, so it can be run again after a failure or for a further user.
import os from 'node:os';
import path from 'node:path';
import type { Config } from '../../config/config.ts';
import { DEFAULT_SERVER_FILE } from '../../config/server-config.ts';
import type { SettingKey } from '../../config/settings.ts';
import { PROGRAMS, USUAL_PROGRAMS } from '../../daemon/services.ts';
import { readTlsMaterial } from '../../daemon/tls.ts';
import { ask } from '../../system/terminal.ts';
import { loadLocalConfig, userServerFile } from '../local-profile.ts';
import type { InitOptions } from '../options.ts';
import { isRoot } from '../places.ts';
import { findCertbotCertificate, installRenewalHook, isFromCertbot } from './certbot.ts';
import { ensureCertificate } from './certificate-files.ts';
import { tell, warn } from './dialogue.ts';
import { runFirstTime } from './first-run.ts';
import { ensureFrontAccount } from './front-account.ts';
import { checkValue, flagOf, type Given, givenSettings } from './given-settings.ts';
import { newSetUpHasImap, offerImap } from './imap.ts';
import { findReplaceablePart } from './installation.ts';
import { findMhInstallation } from './mh-installation.ts';
import { createFile, isTaken } from './new-file.ts';
import { composeServerFile } from './server-file.ts';
import { installUnits } from './units.ts';
import { askForUser, checkUser, readFitPassword } from './user.ts';

const ACCOUNTS_FILE = '# A section for each account: [NAME], and below it "home =", "uid =" and "gid =".\n';

export async function runInit(options: InitOptions): Promise<void> {
  const usualFile = isRoot() ? DEFAULT_SERVER_FILE : userServerFile();
  const serverFile = path.resolve(options.config ?? (process.env.MHPOPDRC || usualFile));
  if (/\p{Cc}/u.test(serverFile)) throw new Error('the path of the server file holds a control character');
  const given = givenSettings(options);
  const mayAsk = options.prompt && process.stdin.isTTY === true;
  const existing = isTaken(serverFile) ? loadLocalConfig(serverFile) : undefined;
  checkUser(options, existing?.settings ?? given);
  const password = options.passwordStdin ? await readFitPassword() : undefined;
  // Users' own mhpasswd and mhctl must be able to read what root writes.
  process.umask(isRoot() ? 0o022 : 0o077);

  const addedImap = existing !== undefined && (await offerImap(serverFile, existing, options, mayAsk));
  if (!existing) await writeServerFile(serverFile, given, mayAsk, options);
  else if (!addedImap) tell('Kept', serverFile);
  const config = loadLocalConfig(serverFile);
  if (existing) warnOfUnusedFlags(given, config, serverFile);
  const madeCertificate = await ensureCertificate(serverFile, config.settings, options.altName ?? []);
  if (options.units) await installUnits(serverFile, config);
  const replaceable = isRoot() && options.units ? findReplaceablePart() : undefined;
  if (replaceable) warn(`root will run code that others can replace through ${replaceable}; install it as root`);

  const user = options.user ?? (isRoot() && mayAsk && !existing ? await askForUser(config.settings) : undefined);
  const isUsualFile = serverFile === usualFile;
  await runFirstTime({ serverFile, isUsualFile, config, options, mayAsk, addedImap, madeCertificate, user, password });
}

async function writeServerFile(file: string, given: Given, mayAsk: boolean, options: InitOptions): Promise<void> {
  const mh = findMhInstallation(given.mhPath);
  readTlsMaterial({ tlsCert: given.tlsCert, tlsKey: given.tlsKey });
  const programs = newSetUpHasImap(options, given) ? PROGRAMS : USUAL_PROGRAMS;
  let { hostname } = given;
  if (hostname === undefined && mayAsk) {
    hostname = (await ask(`The host name that clients will connect to [${os.hostname()}]: `)).trim();
  }
  hostname ||= os.hostname();
  checkValue('hostname', hostname);
  tell('Found', mh.description);
  const certbot = given.tlsCert ? undefined : findCertbotCertificate([hostname, ...(options.altName ?? [])]);
  if (certbot) tell('Found', `certbot's certificate ${certbot.tlsCert}`);
  if (isFromCertbot(certbot ?? given) && isRoot() && options.units) await installRenewalHook();
  const runAs = isRoot() ? await ensureFrontAccount(options.units) : undefined;
  if (given.accounts !== undefined) await createFile(given.accounts, ACCOUNTS_FILE, 0o644);
  const text = composeServerFile(file, programs, { ...given, ...certbot, hostname }, mh.settings, runAs);
  await createFile(file, text, 0o644);
}

function warnOfUnusedFlags(given: Given, { origins }: Config, serverFile: string): void {
  for (const key of Object.keys(given) as SettingKey[]) {
    if (origins[key]?.value !== given[key]) warn(`${flagOf(key)} has no effect on ${serverFile}; edit that file`);
  }
}
