import { runAtShell } from '../mh/run/at-shell.ts';
import { HelpWanted } from '../mh/switches.ts';
import { errorMessage } from '../system/errors.ts';
import { createLog, isLogged } from '../system/log.ts';
import type { Complain, Invocation, MhCommand } from './command.ts';

export interface BuiltIn {
  summary: string;
  load(): Promise<MhCommand>;
}

/** Each is loaded at first use, so that mhctl does not pay for the others. */
export const BUILT_INS: Record<string, BuiltIn> = {
  pick: { summary: 'Search a folder for messages', load: async () => (await import('./pick.ts')).pick },
  refile: { summary: 'File messages in other folders', load: async () => (await import('./refile.ts')).refile },
  rmm: { summary: 'Remove messages', load: async () => (await import('./rmm.ts')).rmm },
  inc: { summary: 'Incorporate new mail', load: async () => (await import('./inc.ts')).inc },
  packf: { summary: 'Pack messages into an mbox or MMDF file', load: async () => (await import('./packf.ts')).packf },
  send: { summary: 'Send a draft', load: async () => (await import('./send.ts')).send },
};

/** Resolves with the exit status. */
export async function runBuiltIn(name: string, caller: Omit<Invocation, 'store'>): Promise<number> {
  let status = 0;
  const complain: Complain = (problem) => {
    if (problem !== undefined) caller.warn(problem);
    status = 1;
  };
  const log = createLog((level, message, { reason }) => {
    if (isLogged(level, 0)) caller.warn(reason === undefined ? message : `${message}: ${reason}`);
  });
  const { UserMail } = await import('../store/index.ts');
  const mail = new UserMail({ runProgram: (words) => runAtShell(caller, 'hook', words) });
  try {
    await (await BUILT_INS[name].load())({ ...caller, store: mail.storeFor(caller.profile, log) }, complain);
  } catch (error) {
    if (error instanceof HelpWanted) await caller.write(error.message);
    else complain(errorMessage(error));
  } finally {
    await mail.sweep(caller.profile, log);
    mail.close();
  }
  return status;
}
