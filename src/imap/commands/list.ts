// LIST and LSUB: RFC 3501 §6.3.8 and §6.3.9, with RFC 5258's options and RFC 5819's STATUS.
import type { Backend, SpecialUse } from '../backend.ts';
import type { Command } from '../command.ts';
import { ImapError, isNonexistent } from '../errors.ts';
import type { Session } from '../session.ts';
import { compilePattern } from '../syntax/list-pattern.ts';
import { type ListRequest, parseList, parseLsub } from '../syntax/list-request.ts';
import { formatMailboxName, INBOX } from '../syntax/mailbox-name.ts';
import { statusResponse } from './status.ts';

/** A name in the hierarchy: a mailbox, a subscription, or a level above one. */
interface Entry {
  name: string;
  exists: boolean;
  subscribed: boolean;
  uses: readonly SpecialUse[];
  flat: boolean;
  /** Whether any name below it exists, and whether any is subscribed. */
  hasChildren: boolean;
  hasSubscribedChildren: boolean;
}

async function hierarchy(backend: Backend, withSubscriptions: boolean): Promise<Entry[]> {
  const entries = new Map<string, Entry>();
  function entryFor(name: string): Entry {
    const blank = {
      name,
      exists: false,
      subscribed: false,
      uses: [],
      flat: false,
      hasChildren: false,
      hasSubscribedChildren: false,
    };
    const entry = entries.get(name) ?? blank;
    entries.set(name, entry);
    return entry;
  }
  function markAncestors(name: string, mark: 'hasChildren' | 'hasSubscribedChildren'): void {
    for (let end = name.indexOf('/'); end !== -1; end = name.indexOf('/', end + 1)) {
      entryFor(name.slice(0, end))[mark] = true;
    }
  }
  for (const { name, uses = [], flat = false } of await backend.list()) {
    Object.assign(entryFor(name), { exists: true, uses, flat });
    markAncestors(name, 'hasChildren');
  }
  for (const name of withSubscriptions ? await backend.subscriptions() : []) {
    entryFor(name).subscribed = true;
    markAncestors(name, 'hasSubscribedChildren');
  }
  entries.delete('');
  const sortKey = ({ name }: Entry): string => (name === INBOX ? '' : name);
  return [...entries.values()].sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1));
}

/** `openEnded` says that a pattern which matches the entry ends in `*`, and so matches all below it too. */
async function* matching(
  { backend, connection }: Session,
  patterns: readonly string[],
  withSubscriptions: boolean,
): AsyncGenerator<{ entry: Entry; openEnded: boolean }> {
  const tests = patterns.map(compilePattern);
  for (const entry of await hierarchy(backend, withSubscriptions)) {
    if (connection.mustPause) await connection.pause();
    const matched = patterns.filter((_, index) => tests[index](entry.name));
    if (matched.length > 0) yield { entry, openEnded: matched.some((pattern) => pattern.endsWith('*')) };
  }
}

export async function list(session: Session, { args }: Command): Promise<void> {
  const { connection } = session;
  const request = parseList(args);
  if (request.delimiterOnly) return connection.untagged('LIST (\\Noselect) "/" ""');
  for await (const { entry, openEnded } of matching(session, request.patterns, request.showSubscribed)) {
    if (request.onlySpecialUse && entry.uses.length === 0) continue;
    // RFC 5258 §3.3 and §3.5: a parent is not listed for the sake of children that are sure to be listed themselves.
    const isLevel = entry.hasChildren && !(request.extended && openEnded);
    const selected = request.onlySubscribed ? entry.subscribed : entry.exists || isLevel;
    const forChildren = request.recursiveMatch && entry.hasSubscribedChildren;
    if (!selected && (!forChildren || openEnded)) continue;
    const attributes = attributesOf(entry, request);
    const status = selected && entry.exists ? await statusOf(session, entry, request) : undefined;
    // RFC 5819 §2: so the client knows that no STATUS follows.
    if (status === 'unselectable') attributes.unshift('\\Noselect');
    const childInfo = forChildren ? ' ("CHILDINFO" ("SUBSCRIBED"))' : '';
    connection.untagged(`LIST (${attributes.join(' ')}) "/" ${formatMailboxName(entry.name)}${childInfo}`);
    if (status && status !== 'unselectable') connection.untagged(status.response);
  }
}

function attributesOf(entry: Entry, request: ListRequest): string[] {
  const attributes: string[] = [];
  if (request.showSubscribed && entry.subscribed) attributes.push('\\Subscribed');
  if (!entry.exists) attributes.push(request.extended ? '\\NonExistent' : '\\Noselect');
  if (entry.flat && !entry.hasChildren) attributes.push('\\Noinferiors');
  return [...attributes, entry.hasChildren ? '\\HasChildren' : '\\HasNoChildren', ...entry.uses];
}

/** One mailbox that cannot be read does not keep the others from being listed. */
async function statusOf(
  session: Session,
  { name }: Entry,
  { status }: ListRequest,
): Promise<{ response: string } | 'unselectable' | undefined> {
  try {
    return status && { response: await statusResponse(session, name, status) };
  } catch (error) {
    if (isNonexistent(error) || (error instanceof ImapError && error.code === 'NOPERM')) return 'unselectable';
    session.connection.options.onError?.(error);
    return undefined;
  }
}

export async function lsub(session: Session, { args }: Command): Promise<void> {
  const patterns = parseLsub(args);
  // RFC 3501 §6.3.9: where `%` stops above a subscribed name, that level is shown as \Noselect.
  const showsLevels = patterns.some((pattern) => pattern.endsWith('%'));
  for await (const { entry } of matching(session, patterns, true)) {
    if (!entry.subscribed && !(showsLevels && entry.hasSubscribedChildren)) continue;
    const attributes = entry.subscribed ? entry.uses.join(' ') : '\\Noselect';
    session.connection.untagged(`LSUB (${attributes}) "/" ${formatMailboxName(entry.name)}`);
  }
}
