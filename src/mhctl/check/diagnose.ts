// Gathers the findings. Every source is imported here, up front: once root has become the user, the installation
// may no longer be readable.
import fs from 'node:fs';
import { ownIds } from '../../auth/accounts.ts';
import type { Config } from '../../config/config.ts';
import { type Account, loadProfile, type Profile } from '../../config/profile.ts';
import { DEFAULT_SERVER_FILE, loadServerConfig } from '../../config/server-config.ts';
import { checkRules } from '../../rules/findings.ts';
import { errorMessage } from '../../system/errors.ts';
import { checkAccessFiles } from './access.ts';
import { checkCommandArguments } from './arguments.ts';
import { checkCommands } from './commands.ts';
import { type Finding, type Findings, fromMessage, fromProblem } from './finding.ts';
import { checkAgreementWithMh, checkFolders, checkPrivacy } from './folders.ts';
import { checkPassword } from './login.ts';
import { checkPorts } from './ports.ts';
import { checkSending } from './sending.ts';
import { checkMechanisms, checkProcessRights, checkServerFiles } from './server.ts';
import { checkTls } from './tls.ts';

type Source<Subject extends unknown[]> = (...subject: Subject) => Findings | Promise<Findings>;
type ServerSource = Source<[config: Config, serverFile: string]>;

const SERVER_SOURCES: readonly ServerSource[] = [checkServerFiles, checkAccessFiles, checkMechanisms];
/** These need the rights of whoever starts the servers. */
const OPERATOR_SOURCES: readonly ServerSource[] = [checkProcessRights, checkTls, checkPorts];
/** These run with the user's rights. */
const USER_SOURCES: readonly Source<[profile: Profile]>[] = [
  checkPassword,
  checkFolders,
  checkAgreementWithMh,
  checkPrivacy,
  checkCommands,
  checkCommandArguments,
  checkSending,
  (profile) => checkRules(profile).map((problem) => fromProblem('rules', problem)),
];

/** A source that fails does not keep the others from running. */
async function gather<Subject extends unknown[]>(
  sources: readonly Source<Subject>[],
  ...subject: Subject
): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const source of sources) {
    try {
      for (const finding of await source(...subject)) findings.push(finding);
    } catch (error) {
      findings.push(fromMessage('error', 'files', errorMessage(error), 'mend that, and run mhctl check again'));
    }
  }
  return findings;
}

export async function diagnoseServer(named: string | undefined): Promise<{ config: Config; findings: Finding[] }> {
  const file = named ?? DEFAULT_SERVER_FILE;
  const { config, problems } = loadServerConfig(named);
  const findings = problems.map((problem) => fromProblem('settings', problem));
  const [uid] = ownIds();
  const owner = fs.existsSync(file) ? fs.statSync(file).uid : undefined;
  if (owner === undefined && named === undefined) {
    const message = 'there is no server file, so every setting has its default';
    findings.push({ severity: 'warning', topic: 'settings', message, fix: 'run: mhctl init' });
  }
  findings.push(...(await gather(SERVER_SOURCES, config, file)));
  if (uid === 0 || (owner ?? uid) === uid) {
    findings.push(...(await gather(OPERATOR_SOURCES, config, file)));
  } else {
    const message = 'the servers are not yours, so their ports and certificate were not checked';
    findings.push({ severity: 'note', topic: 'scope', message, fix: 'run mhctl check as root' });
  }
  return { config, findings };
}

/** The process must already have the account's rights, and no more. */
export async function diagnoseUser(
  account: Account,
  server: Config,
): Promise<{ profile: Profile; findings: Finding[] }> {
  const { profile, problems } = loadProfile(account, server);
  const findings = problems.map((problem) => fromProblem('settings', problem));
  return { profile, findings: [...findings, ...(await gather(USER_SOURCES, profile))] };
}
