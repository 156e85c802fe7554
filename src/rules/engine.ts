// One run of the rules over the folders. What it learns is kept for the next run in the same process.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Profile } from '../config/profile.ts';
import type { IndexEntry } from '../mh/index/entry.ts';
import { OVERWRITERS, outwait } from '../mh/overwriters.ts';
import { errorMessage, isMissing } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import type { Log } from '../system/log.ts';
import { Pace } from '../system/pace.ts';
import { type ActionLog, describeSetting, nameMessage } from './actions.ts';
import { decide } from './decide.ts';
import { type Expired, removeExpired } from './expiry.ts';
import { Filing, WAIT_FOR_MH_MS } from './filing.ts';
import { type Decoders, HeaderCache, loadDecoders, MessageChanged, MessageHeader } from './headers.ts';
import { type Copy, Ledger } from './ledger.ts';
import { enqueue } from './redirect-queue.ts';
import { whyNotRedirected } from './redirected-message.ts';
import type { RuleSet } from './rule-set.ts';
import { type Scan, Tracker } from './tracker.ts';

export interface RunOptions {
  profile: Profile;
  rules: RuleSet;
  scan: Scan;
  /** When the inc before this run began, if there was one. Where the ledger is in doubt, only its mail is new. */
  incStarted: number | undefined;
  actions: ActionLog;
  log: Log;
}

/** The clock that stamps files lags by up to a tick. */
const CLOCK_TICK_MS = 10;
/** MH stores or renumbers messages first, and writes the sequences afterwards. In between, unseen mail looks seen. */
const SETTLE_MS = 500;
const MAX_SETTLE_WAITS = 3;

export function startAnewIfInDoubt(ledger: Ledger, incStarted: number | undefined): void {
  if (ledger.doubt) ledger.since = incStarted === undefined ? Date.now() + 1 : incStarted - CLOCK_TICK_MS;
}

export class Engine {
  private tracker: Tracker | undefined;

  /** The caller holds the sort lock. Messages to redirect are only queued. */
  async run(options: RunOptions): Promise<void> {
    const { profile, rules, actions, log } = options;
    const kept = this.tracker;
    // After a failure, memory may be ahead of the disk.
    this.tracker = undefined;
    const isCurrent = kept?.ledger.isCurrent(profile) === true;
    const ledger = isCurrent ? kept.ledger : await Ledger.load(profile);
    if (ledger.doubt && ledger.doubt !== 'missing') {
      log.warn(`the rules' ledger was ${ledger.doubt}; mail that it lacks is not redirected`, { file: ledger.file });
    }
    startAnewIfInDoubt(ledger, options.incStarted);
    const tracker = isCurrent && kept.rules === rules ? kept : new Tracker(profile, rules, ledger);
    tracker.incStarted = options.incStarted && options.incStarted - CLOCK_TICK_MS;
    try {
      await new Run(options, tracker).perform();
    } finally {
      actions.flush();
    }
    this.tracker = tracker;
  }
}

class Run {
  private readonly options: RunOptions;
  private readonly tracker: Tracker;
  private readonly subjects = new Map<Copy, string>();
  /** The digests of messages that could not be filed. No copy of one expires in this run. */
  private readonly held = new Set<string>();
  private hasQueued = false;

  constructor(options: RunOptions, tracker: Tracker) {
    this.options = options;
    this.tracker = tracker;
  }

  async perform(): Promise<void> {
    const { profile, scan } = this.options;
    const { ledger } = this.tracker;
    await this.tracker.observe(profile, scan);
    await this.file();
    await this.settle();
    await this.judgePending();
    await ledger.commit();
    // Nothing is sent before the ledger says for good that it was queued.
    const queued = this.hasQueued && Promise.all([syncPath(profile.mhDirectory), ledger.sync()]);
    const results = await Promise.allSettled([queued, this.file()]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    await ledger.commit();
    await this.expire();
  }

  private async file(): Promise<void> {
    if (this.tracker.moving.size === 0) return;
    const { profile, actions, scan } = this.options;
    const filing = new Filing(profile, this.tracker, actions, this.subjects);
    await filing.run(scan);
    for (const { digest } of filing.failed) this.held.add(digest);
  }

  /** Waits while a message may look seen only because MH has yet to write the sequences: that could get it removed. */
  private async settle(): Promise<void> {
    const { profile, rules, scan } = this.options;
    const { tracker } = this;
    if (!rules.asksForStatus) return;
    const looksSeen = (copy: Copy): boolean =>
      copy.entry !== undefined &&
      tracker.statusOf(copy) === 'Old' &&
      !tracker.view(copy.folder).status?.isDeleted(copy.entry);
    const folders = new Set([...tracker.pending].filter(looksSeen).map(({ folder }) => folder));
    if (folders.size === 0) return;
    // An inc that fetches over a network may pause for any time between two messages.
    const directories = Array.from(folders, (folder) => tracker.view(folder).directory);
    await outwait(OVERWRITERS, directories, WAIT_FOR_MH_MS);
    await tracker.observe(profile, scan, folders);

    if (!rules.removesMail) return;
    const isInDoubt = (copy: Copy): boolean =>
      Math.abs(Date.now() - (copy.entry?.ctimeMs ?? 0)) < SETTLE_MS && looksSeen(copy);
    for (let waits = 0; [...tracker.pending].some(isInDoubt); waits++) {
      if (waits === MAX_SETTLE_WAITS)
        throw new Error('another program is storing or renumbering mail; try again later');
      await sleep(SETTLE_MS);
      await tracker.observe(profile, scan);
    }
  }

  private async judgePending(): Promise<void> {
    const { profile, rules, log } = this.options;
    const { tracker } = this;
    const { ledger, pending } = tracker;
    const isFullPass = ledger.rules !== rules.fingerprint;
    ledger.rules = rules.fingerprint;
    if (isFullPass) {
      for (const copy of ledger.copies.values()) {
        ledger.update(copy, { judged: undefined, due: undefined });
        if (copy.entry) pending.add(copy);
      }
    }
    if (pending.size === 0) return;

    const cache = isFullPass ? HeaderCache.open(profile, rules) : undefined;
    const copies = [...pending].sort((a, b) => (a.entry?.number ?? 0) - (b.entry?.number ?? 0));
    await this.forEach(copies, cache, (...message) => this.judge(...message));
    await cache
      ?.save(copies.flatMap(({ entry }) => entry ?? []))
      .catch((error) => log.warn('cannot save the indexed header fields', { reason: errorMessage(error) }));
  }

  private async judge(copy: Copy, entry: IndexEntry, header: MessageHeader, decoders: Decoders): Promise<void> {
    const { profile, rules, actions } = this.options;
    const { tracker } = this;
    const { outcomes, isClaimed, redirects } = decide(rules, copy, tracker.statusOf(copy), header);
    const name = (): string => nameMessage(copy.folder, entry.number, header.subject());
    const stays = outcomes.length === 1 && outcomes[0].folder === copy.folder;
    if (!stays) this.subjects.set(copy, header.subject());

    const lists = redirects.filter((rule) => {
      const objection = whyNotRedirected(profile, rule, copy, header, decoders);
      if (objection !== undefined && (copy.stage !== 'unclaimed' || isClaimed)) {
        actions.done(name(), `not redirected: ${objection}`, rule.line);
      }
      return objection === undefined;
    });
    if (lists.length > 0) {
      await enqueue(profile, rules, lists, entry);
      this.hasQueued = true;
    }
    for (const rule of new Set(outcomes.flatMap(({ set }) => set))) {
      actions.done(name(), describeSetting(rule), rule.line);
    }

    if (stays) {
      const isSettled = copy.stage === 'hand' || copy.stage === 'placed';
      tracker.judge(copy, outcomes[0], isSettled ? copy.stage : isClaimed ? 'placed' : 'unclaimed');
    } else {
      const moving = outcomes.map(({ folder, line, judged, due, attributes }) => ({
        folder,
        line,
        judged,
        due,
        attributes,
      }));
      const stage = copy.stage === 'new' ? 'repeat' : copy.stage;
      tracker.ledger.update(copy, { moving, stage, judged: undefined, due: undefined });
      tracker.moving.set(copy, new Map());
    }
  }

  private async expire(): Promise<void> {
    const { profile, rules, scan, actions, log } = this.options;
    const now = Date.now();
    const candidates = this.tracker.dueCopies(now).filter(({ digest }) => !this.held.has(digest));
    const expired: Expired[] = [];
    // The stored time only says when to look. What removes a message is the rules and the file as they are now.
    await this.forEach(candidates, undefined, (copy, entry, header) => {
      const { outcomes } = decide(rules, copy, this.tracker.statusOf(copy), header);
      const { due, expiredBy } = outcomes.find(({ folder }) => folder === copy.folder) ?? {};
      if (due === undefined || due > now) return;
      expired.push({ entry, name: nameMessage(copy.folder, entry.number, header.subject()), line: expiredBy });
    });
    if (expired.length === 0) return;
    await removeExpired(profile, expired, actions, log);
    await this.tracker.observe(profile, scan, new Set(candidates.map(({ folder }) => folder)));
    await this.tracker.ledger.commit();
  }

  /** A message that changes or fails meanwhile is left for the next run, and holds up no other. */
  private async forEach(
    copies: readonly Copy[],
    cache: HeaderCache | undefined,
    visit: (copy: Copy, entry: IndexEntry, header: MessageHeader, decoders: Decoders) => void | Promise<void>,
  ): Promise<void> {
    if (copies.length === 0) return;
    const decoders = await loadDecoders();
    const pace = new Pace();
    for (const copy of copies) {
      const { entry } = copy;
      if (!entry) continue;
      try {
        await visit(copy, entry, new MessageHeader(entry, decoders, cache), decoders);
      } catch (error) {
        if (error instanceof MessageChanged || isMissing(error)) continue;
        this.options.actions.failed(nameMessage(copy.folder, entry.number, undefined), errorMessage(error));
      }
      if (pace.isDue) await pace.rest();
    }
  }
}
