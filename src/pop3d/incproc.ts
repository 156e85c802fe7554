// What to run for new mail, and with which arguments.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { maildropPath, readMtsConf } from '../mh/mts-conf.ts';
import { type Command, findCommand, folderArgument } from '../mh/run/find-command.ts';
import type { Outcome } from '../mh/run/run-command.ts';

export interface IncPlan extends Command {
  /** Where it takes the mail from, if that is known to be a file or directory here. */
  maildrop?: string;
}

/** The command with all its arguments. Undefined where there is nothing to run, or surely nothing to fetch. */
export function planInc(profile: Profile): IncPlan | undefined {
  const { account, settings, origins } = profile;
  if (settings.incproc === undefined) return undefined;
  const command = findCommand(profile, settings.incproc, 'inc', 'incproc');
  if (command.name !== 'inc') return command;

  const args = [...command.args];
  if (!args.some((word) => word.startsWith('+'))) args.unshift(folderArgument(profile, settings.inbox));
  // Nobody reads the listing. From a program it is a sign of life; the built-in command gives those anyway.
  if (command.file === undefined) args.push('-silent');
  const namesSource = /(^|\s)-(fi|ho|prox)/.test(`${profile.mhEntries.get('inc') ?? ''} ${command.args.join(' ')}`);
  if (namesSource) return { ...command, args };

  const mts = readMtsConf();
  const maildrop = maildropPath(profile, mts);
  // nmh would take the maildrop of whichever system user has this uid.
  if (maildrop === undefined) return undefined;
  // nmh reads MailDrop from the MH profile alone, and does not expand `~/` in it.
  const nmhAgrees = origins.mailDrop?.file === profile.mhProfileFile && origins.mailDrop?.value === settings.mailDrop;
  const isOwnSetting = settings.mailDrop !== undefined && !nmhAgrees;
  if (isOwnSetting || account.source !== 'system') args.push('-file', maildrop, '-truncate');
  else if (mts.has('pophost')) return { ...command, args };

  // Most polls find no mail, and to start a program costs more than all the rest of a login.
  const isStandard = command.file === undefined || (settings.mhPath === undefined && settings.incproc[0] === 'inc');
  return isStandard && isEmpty(maildrop) ? undefined : { ...command, args, maildrop };
}

/** Whether it is the inc of nmh or mmh itself, and not a script of that name. */
export function isMhInc({ name, file }: Command): boolean {
  if (name !== 'inc' || file === undefined) return false;
  return fs.existsSync(path.join(path.dirname(fs.realpathSync(file)), 'mhparam'));
}

function isEmpty(maildrop: string): boolean {
  try {
    const stats = fs.statSync(maildrop, { throwIfNoEntry: false });
    return stats === undefined || (stats.isFile() && stats.size === 0);
  } catch {
    return false;
  }
}

/** inc and fetchmail both end with 1 when there is no mail. */
export function incSucceeded({ status, output }: Outcome): boolean {
  return status === 0 || (status === 1 && (output.trim() === '' || /no mail/i.test(output)));
}
