// Tells the user, in the inbox, what became of a message after the client was told 250.
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import { loadHeaderDecoder } from '../mh/header-text.ts';
import { deliver } from '../mh/new-message.ts';
import { composeNotice } from '../mh/notice.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { oneLine } from '../system/text.ts';

/** Resolves with whether the notice is in the inbox. `file` is where the message is kept, if that is known. */
export async function reportOnDraft(
  profile: Profile,
  { file, subject }: { file: string | undefined; subject: string },
  heading: string,
  reasons: string[],
  log: Log,
): Promise<boolean> {
  log.warn(heading.replace('Your', 'a'), { draft: file, reason: reasons.join('; ') });
  try {
    const aside = file?.endsWith('/draft') ? ', or beside it as draft.unsent-* once you send another' : '';
    const notice = composeNotice(profile, heading, [
      `${heading}. Its subject is "${oneLine((await loadHeaderDecoder())(subject), 200)}".`,
      '',
      ...reasons.map((reason) => `  ${oneLine(reason, 300)}`),
      '',
      file === undefined ? 'Its draft has been moved or removed since.' : `It is kept in ${file}${aside}.`,
    ]);
    await deliver(profile, folderPath(profile, profile.settings.inbox), [notice]);
    return true;
  } catch (error) {
    log.error('cannot put a notice in the inbox', { reason: errorMessage(error) });
    return false;
  }
}
