// What a run would do, with nothing locked, written or sent.
import type { Profile } from '../config/profile.ts';
import { rawValues, readHeader } from '../mh/header.ts';
import { FolderIndex } from '../mh/index/folder-index.ts';
import { loadIndex } from '../mh/index/index-file.ts';
import { ifExists, isMissing } from '../system/errors.ts';
import { oneLine } from '../system/text.ts';
import { describeAction, describeSetting, formatTime, nameMessage } from './actions.ts';
import { decide } from './decide.ts';
import { startAnewIfInDoubt } from './engine.ts';
import { type Decoders, loadDecoders, MessageChanged, MessageHeader } from './headers.ts';
import { type Copy, Ledger } from './ledger.ts';
import { countAddresses, membersOf } from './redirect.ts';
import { listWaiting, readProgress } from './redirect-queue.ts';
import { whyNotRedirected } from './redirected-message.ts';
import type { RuleSet } from './rule-set.ts';
import { Tracker } from './tracker.ts';

type Step = [action: string, line?: number];

/** At least one line for each message in the rules' folders, and one for each that waits to be redirected. */
export async function* preview(profile: Profile, rules: RuleSet): AsyncGenerator<string> {
  const ledger = await Ledger.load(profile);
  startAnewIfInDoubt(ledger, undefined);
  const tracker = new Tracker(profile, rules, ledger);
  await tracker.observe(profile, async (directory) => {
    const index = new FolderIndex(directory, loadIndex(profile, directory));
    await index.refresh();
    index.close();
    return index.entries;
  });
  const decoders = await loadDecoders();

  for (const [copy, entry] of tracker.present()) {
    const header = new MessageHeader(entry, decoders);
    try {
      const name = nameMessage(copy.folder, entry.number, header.subject());
      for (const step of stepsFor(profile, tracker, copy, header, decoders)) yield describeAction(name, ...step);
    } catch (error) {
      if (!(error instanceof MessageChanged || isMissing(error))) throw error;
    }
  }
  for (const waiting of await listWaiting(profile, rules)) {
    const { rule } = waiting;
    const header = ifExists(() => readHeader(waiting.file));
    const progress = readProgress(waiting);
    if (!rule || !header || !progress) continue;
    const name = `+${rule.target} "${oneLine(decoders.text(rawValues(header, 'Subject')[0] ?? ''), 60)}"`;
    yield describeAction(name, `redirect to ${countAddresses(membersOf(rule, progress.done))} still`, rule.line);
  }
}

function stepsFor(profile: Profile, tracker: Tracker, copy: Copy, header: MessageHeader, decoders: Decoders): Step[] {
  if (copy.moving) return copy.moving.map(({ folder, line }) => [`finish filing in +${folder}`, line]);
  const { outcomes, redirects } = decide(tracker.rules, copy, tracker.statusOf(copy), header);
  const steps: Step[] = [];
  for (const rule of new Set(outcomes.flatMap(({ set }) => set))) steps.push([describeSetting(rule), rule.line]);
  for (const { folder, line, due, expiredBy } of outcomes) {
    const isDue = due !== undefined && due <= Date.now();
    const where = folder === copy.folder ? '' : ` from +${folder}`;
    if (folder !== copy.folder) steps.push([`file in +${folder}`, line]);
    else if (!isDue) steps.push([copy.stage === 'hand' ? 'stay, as filed by hand' : 'stay', line]);
    if (due !== undefined) steps.push([`expire${where}${isDue ? '' : ` at ${formatTime(due)}`}`, expiredBy]);
  }
  for (const rule of redirects) {
    const objection = whyNotRedirected(profile, rule, copy, header, decoders);
    const action = objection ? `do not redirect: ${objection}` : `redirect to ${countAddresses(membersOf(rule))}`;
    steps.push([action, rule.line]);
  }
  return steps;
}
