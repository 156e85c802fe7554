// Where inc takes mail from.
import fs from 'node:fs';
import path from 'node:path';
import { ifExists } from '../../system/errors.ts';
import type { Delivery } from '../maildrop/delivery.ts';
import { maildropPath, readMtsConf } from '../mts-conf.ts';
import type { PopServer } from '../pop-client/fetch.ts';
import type { Invocation } from './command.ts';
import type { IncLine } from './inc-syntax.ts';

export interface Source {
  isRemote: boolean;
  /** How the audit file names it. Empty for the user's own maildrop. */
  label: string;
  /** What the listing's last line names if the mail is left there. */
  file?: string;
  drain(delivery: Delivery): Promise<void>;
}

/** Undefined where it is plain that there is no mail. */
export async function findSource(invocation: Invocation, line: IncLine): Promise<Source | undefined> {
  const { profile, env, cwd, input } = invocation;
  const named = line.value('file');
  if (named === '-') {
    if (!input) throw new Error('-file - needs a standard input');
    return streamSource('standard input', '-ms -', input);
  }
  if (named !== undefined) {
    const file = path.resolve(cwd, named);
    const stats = ifExists(() => fs.statSync(file));
    if (!stats) throw new Error(`there is no file ${file}`);
    if (stats.isFIFO() && input) return streamSource(file, `-ms ${file}`, () => fs.createReadStream(file));
    return localSource(invocation, appleExport(file) ?? file, `-ms ${file}`);
  }

  // An account from the accounts file may share its uid, so what the site set up for that uid is not its own.
  const mts = profile.account.source === 'system' ? readMtsConf(env) : new Map<string, string>();
  const host = line.value('host') ?? (env.MAILHOST || mts.get('pophost'));
  if (host) return popSource(invocation, line, host);
  const maildrop = env.MAILDROP ? path.resolve(profile.mhDirectory, env.MAILDROP) : maildropPath(profile, mts);
  return maildrop === undefined ? undefined : localSource(invocation, maildrop, '');
}

/** Apple Mail exports a mailbox as a directory NAME.mbox, with the mail in a file named mbox. */
function appleExport(directory: string): string | undefined {
  const file = path.join(directory, 'mbox');
  return directory.endsWith('.mbox') && fs.existsSync(file) ? file : undefined;
}

function streamSource(name: string, label: string, open: () => AsyncIterable<Buffer>): Source {
  return {
    isRemote: false,
    label,
    drain: async (delivery) => (await import('../maildrop/mailbox-file.ts')).drainStream(open(), name, delivery),
  };
}

function localSource({ profile, env }: Invocation, file: string, label: string): Source | undefined {
  const stats = ifExists(() => fs.statSync(file, { throwIfNoEntry: false }));
  if (!stats || (stats.size === 0 && !stats.isDirectory())) return undefined;
  async function drain(delivery: Delivery): Promise<void> {
    if (stats?.isDirectory()) return (await import('../maildrop/maildir.ts')).drainMaildir(file, delivery);
    const { spoolLockMethod } = await import('../maildrop/spool-lock.ts');
    return (await import('../maildrop/mailbox-file.ts')).drainFile(file, spoolLockMethod(profile, env), delivery);
  }
  return { isRemote: false, label, file: stats.isDirectory() ? undefined : file, drain };
}

async function popSource(invocation: Invocation, line: IncLine, host: string): Promise<Source> {
  const [{ drainServer }, { findCredentials }, { findMechanism }, { resolvePort }] = await Promise.all([
    import('../pop-client/fetch.ts'),
    import('../pop-client/credentials.ts'),
    import('../pop-client/login.ts'),
    import('../pop-client/transport.ts'),
  ]);
  const tlsSwitch = line.lastOf('tls', 'initialtls');
  const tls = !tlsSwitch?.on ? 'none' : tlsSwitch.name === 'tls' ? 'starttls' : 'initial';
  const mechanism = line.value('saslmech');
  const sasl = mechanism === undefined ? 'sasl' : findMechanism(mechanism);
  const other = line.flag('apop') ? 'apop' : 'user';
  const server: PopServer = {
    host,
    port: resolvePort(line.value('port') ?? (tls === 'initial' ? 'pop3s' : 'pop3')),
    proxy: line.value('proxy'),
    tls,
    verifyCertificate: line.flag('certverify') ?? true,
    login: line.lastOf('sasl', 'saslmech')?.on ? sasl : other,
    credentials: findCredentials(invocation, host, line.value('user'), line.value('authservice')),
    snoop: line.flag('snoop') ?? false,
  };
  return {
    isRemote: true,
    label: `-host ${host} -user ${server.credentials.user}`,
    drain: (delivery) => drainServer(server, invocation, delivery),
  };
}
