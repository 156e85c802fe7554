// Arguments of a configured command that would fail it, or mean something else than they seem to.
import { COMMENT_IN_VALUE } from '../../config/paths.ts';
import type { Origin } from '../../config/problem.ts';
import type { Profile } from '../../config/profile.ts';
import { type Command, MH_NAMES } from '../../mh/run/find-command.ts';
import { parsePick, pickRequest } from '../../mh/search/pick.ts';
import { errorMessage } from '../../system/errors.ts';
import { oneLine } from '../../system/text.ts';
import { at, type Finding, fromMessage } from './finding.ts';

export function checkArguments(profile: Profile, command: Command, origin?: Origin): Finding[] {
  const found = (severity: Finding['severity'], text: string): Finding[] => [
    { ...fromMessage(severity, 'command', oneLine(text), 'correct the line'), ...at(origin) },
  ];
  const { name, args } = command;
  const isMh = MH_NAMES.includes(name);
  const opening = args.findIndex((word) => /^[“‘„]/.test(word));
  const closing = args.findIndex((word, index) => index >= opening && /.[”’“]$/.test(word));
  if (opening !== -1 && closing !== -1) {
    const severity = isMh && closing > opening ? 'error' : 'warning';
    return found(severity, 'curly quotes are plain text, and hold no words together; write "straight" ones');
  }
  const dashed = isMh && args.find((word, index) => /^[–—]\w/.test(word) && !args[index - 1]?.startsWith('-'));
  if (dashed) return found('error', `${dashed} starts with a dash that is no hyphen; write -${dashed.slice(1)}`);

  if (name === 'pick') {
    try {
      const words = pickRequest(parsePick(profile, args)).among;
      const stray = words.find((word) => !/^([\d.]|(all|first|last|cur|prev|next)\b)/.test(word) && !isSequence(word));
      if (stray === undefined) return [];
      if (stray.startsWith('#')) return found('error', COMMENT_IN_VALUE);
      const severity = /^[a-z][\w:=+-]*$/i.test(stray) ? 'note' : 'error';
      return found(severity, `pick takes "${stray}" for a sequence; put a pattern of several words in quotes`);
    } catch (error) {
      // nmh's pick takes a few searches that ours refuses.
      return found(command.file === undefined ? 'error' : 'warning', errorMessage(error));
    }
  }
  const message = name === 'rmm' && args.find((word, index) => !/^-/.test(word) && !/^-r/.test(args[index - 1] ?? ''));
  if (message) return found('error', `rmm takes "${message}" for more messages to remove; give it switches only`);
  return args.includes('#') ? found('warning', COMMENT_IN_VALUE) : [];

  function isSequence(word: string): boolean {
    const { unseenSequence = [], sequenceNegation } = profile.settings;
    return unseenSequence.includes(word) || (sequenceNegation !== undefined && word.startsWith(sequenceNegation));
  }
}
