// What sending puts into the user's folders: notices about their mail, and the copy for sent-folder.
import type { Profile } from '../config/profile.ts';
import { loadHeaderDecoder } from '../message/header-text.ts';
import { messagePath } from '../mh/folder.ts';
import { composeNotice } from '../mh/notice.ts';
import { deliver, fileAsSent, keepUnfiled, openFolder } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { oneLine } from '../system/text.ts';
import { chunksOf, type OpenMessage } from './open-message.ts';

export async function putNotice(profile: Profile, subject: string, body: readonly string[]): Promise<void> {
  await deliver(openFolder(profile, profile.settings.inbox), [composeNotice(profile, subject, body)]);
}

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
    await putNotice(profile, heading, [
      `${heading}. Its subject is "${oneLine((await loadHeaderDecoder())(subject), 200)}".`,
      '',
      ...reasons.map((reason) => `  ${oneLine(reason, 300)}`),
      '',
      file === undefined ? 'Its draft has been moved or removed since.' : `It is kept in ${file}${aside}.`,
    ]);
    return true;
  } catch (error) {
    log.error('cannot put a notice in the inbox', { reason: errorMessage(error) });
    return false;
  }
}

/** Files the copy for sent-folder. It resolves with words for the reply if that fails, and does not reject. */
export async function fileSentCopy(
  profile: Profile,
  draft: { file: string; fd: number; subject: string; original: OpenMessage },
  log: Log,
): Promise<string> {
  const { sentFolder, inbox } = profile.settings;
  if (sentFolder === undefined) return '';
  const fileIn = async (name: string): Promise<string> => {
    const folder = openFolder(profile, name, log);
    return messagePath(folder.directory, await fileAsSent(folder, chunksOf(draft.original)));
  };
  try {
    await fileIn(sentFolder);
    return '';
  } catch (error) {
    const file = await fileIn(inbox)
      .catch(() => keepUnfiled(draft.file, draft.fd))
      .catch(() => undefined);
    const reason = `+${sentFolder}: ${errorMessage(error)}`;
    await reportOnDraft(profile, { ...draft, file }, 'Your message was sent, but not filed', [reason], log);
    return `; not filed in ${reason}`;
  }
}
