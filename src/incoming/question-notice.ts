// Tells the user that incproc was ended for asking a question. A POP3 client shows no word of it, and no mail comes.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { describeFailure, type Outcome } from '../mh/run/run-command.ts';
import { statePath } from '../mh/state.ts';
import { putNotice } from '../send/notices.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';

/** It asks again at every poll. */
const REPEAT_AFTER_MS = 24 * 3600_000;

export async function tellOfQuestion(profile: Profile, outcome: Outcome, log: Log): Promise<void> {
  if (!outcome.waitedForInput) return;
  try {
    const marker = statePath(profile, 'asked');
    const lastTold = fs.statSync(marker, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (Date.now() - lastTold < REPEAT_AFTER_MS) return;
    await putNotice(profile, 'New mail may be waiting', [
      'The command that fetches your mail, incproc, asked a question:',
      '',
      `  ${describeFailure(outcome)}`,
      '',
      'Set it up so that it need not ask. If it wants your mail password, set incprompt.',
    ]);
    fs.writeFileSync(marker, '\n', { mode: 0o600 });
  } catch (error) {
    log.error('cannot put a notice in the inbox', { reason: errorMessage(error) });
  }
}
