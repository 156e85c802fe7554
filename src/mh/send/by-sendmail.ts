import { spawn } from 'node:child_process';
import fs from 'node:fs';
import type { Profile } from '../../config/profile.ts';
import { oneLine } from '../../system/text.ts';
import { NewMessage } from '../new-message.ts';
import { commandEnvironment } from '../run/environment.ts';
import { ensureStateDirectory } from '../state.ts';
import { type Envelope, SendError } from './envelope.ts';
import { chunksOf, type Outgoing } from './outgoing.ts';

// sysexits.h: bad data, no such user, no such host.
const PERMANENT_STATUSES = [65, 67, 68];

export async function sendBySendmail(
  profile: Profile,
  program: string,
  { from, to }: Envelope,
  message: Outgoing,
): Promise<void> {
  const input = await stage(profile, message);
  // -i: a line with one dot is text. The recipients are arguments, so the header has no say in them.
  const args = ['-i', '-f', from || '<>', '--', ...to];
  let child: ReturnType<typeof spawn>;
  try {
    child = spawn(program, args, { env: commandEnvironment(profile), cwd: '/', stdio: [input, 'pipe', 'pipe'] });
  } finally {
    fs.closeSync(input);
  }
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text: string) => {
      output = (output + text).slice(-2000);
    });
  }
  const [status, signal] = await new Promise<[number | null, string | null]>((resolve, reject) => {
    child.on('error', reject).on('close', (...how) => resolve(how));
  });
  if (status === 0) return;
  const reason = oneLine(output) || (signal ? `killed by ${signal}` : `exit status ${status}`);
  throw new SendError(`${program}: ${reason}`, PERMANENT_STATUSES.includes(status ?? 0));
}

// sendmail reads a file and not a pipe: if we died while feeding a pipe, it would send the part that it had.
async function stage(profile: Profile, message: Outgoing): Promise<number> {
  await ensureStateDirectory(profile);
  const copy = new NewMessage(profile.mhDirectory, 0o600);
  try {
    const fd = fs.openSync(copy.temporary, 'r');
    fs.unlinkSync(copy.temporary);
    try {
      for (const chunk of chunksOf(message)) copy.write(chunk);
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
    return fd;
  } finally {
    copy.abort();
  }
}
