// The rules as a POP3 login runs them. Nothing here fails a login, and none waits for the network.
import type { Profile } from '../config/profile.ts';
import type { Catalog } from '../mh/index/catalog.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { ActionLog, type Audience } from './actions.ts';
import { Engine } from './engine.ts';
import { sendWaiting } from './redirect.ts';
import { describeErrors, readRules } from './rules-file.ts';

const MAX_WARNINGS = 20;

function logAudience(log: Log): Audience {
  let warnings = 0;
  return {
    done: (action) => log.debug('rule applied', { action }),
    failed: (reason) => void (++warnings <= MAX_WARNINGS && log.warn('rule failed', { reason })),
  };
}

export class LoginRules {
  private readonly catalog: Catalog;
  private readonly engine = new Engine();
  private isSending = false;
  /** Logins that come during the sending share one more round of it. */
  private nextRound: (() => Promise<unknown>) | undefined;

  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  /** The caller holds the sort lock. */
  async apply(profile: Profile, log: Log, incStarted: number | undefined): Promise<void> {
    try {
      const file = readRules(profile);
      const { rules } = file;
      for (const reason of describeErrors(file)) log.warn('no rule was applied', { reason });
      if (!rules) return;
      const actions = new ActionLog(rules.logfile, logAudience(log));
      const scan = (directory: string) => this.catalog.scan(profile, directory, log);
      await this.engine.run({ profile, rules, scan, incStarted, actions, log });
      this.nextRound = () =>
        sendWaiting(profile, rules, actions).catch((error) =>
          log.warn('mail was not redirected', { reason: errorMessage(error) }),
        );
      void this.send();
    } catch (error) {
      log.warn('the rules were not all applied', { reason: errorMessage(error) });
    }
  }

  private async send(): Promise<void> {
    if (this.isSending) return;
    this.isSending = true;
    for (let round = this.nextRound; round; round = this.nextRound) {
      this.nextRound = undefined;
      await round();
    }
    this.isSending = false;
  }
}
