// A file's rules, arranged for use: which targets are outgoing, and which folders the rules look after.
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import {
  type ExpireRule,
  type FolderRule,
  type RedirectRule,
  type Rule,
  type SetRule,
  type TargetRule,
  UNFILED,
} from './parse.ts';
import { STATUS, termsOf } from './query.ts';
import { RuleError } from './words.ts';

export const EXPIRED = 'Expired';

/** What a folder is to the rules. */
export interface Place {
  /** Undefined for a top-level folder that is no target, and for one that only an Expire names. */
  target: string | undefined;
  /** The Enamel:folder of its messages. */
  name: string;
  expires: ExpireRule[];
}

/** Folders are named by their path from the MH directory. */
export interface RuleSet {
  all: readonly Rule[];
  /** Differs between any two sets that could decide differently. */
  fingerprint: string;
  inbox: string;
  local: readonly TargetRule[];
  outgoing: readonly TargetRule[];
  /** Folder and SetAttribute, in the order of the file. */
  steps: readonly (FolderRule | SetRule)[];
  redirects: readonly RedirectRule[];
  /** The inbox comes first. */
  places: ReadonlyMap<string, Place>;
  removesMail: boolean;
  asksForStatus: boolean;
  logfile: string | undefined;
}

const MAX_PLACES = 20_000;

export const ofKind = <Kind extends Rule['kind']>(rules: readonly Rule[], kind: Kind): (Rule & { kind: Kind })[] =>
  rules.filter((rule): rule is Rule & { kind: Kind } => rule.kind === kind);

export const removesMail = (rule: Rule): boolean =>
  rule.kind === 'expire' || (rule.kind === 'set' && rule.attribute === STATUS && rule.value === EXPIRED);

/** The folder that `Folder name` means for a message of this target. */
export function folderIn(target: string, name: string): string {
  if (name.startsWith('+')) return name.slice(1);
  return name === UNFILED ? target : `${target}/${name}`;
}

export function arrangeRules(profile: Profile, all: readonly Rule[], fingerprint: string): RuleSet {
  const inbox = path.relative(profile.mhDirectory, folderPath(profile, profile.settings.inbox));
  const isOutgoing = (target: string): boolean =>
    target !== inbox && Object.hasOwn(profile.targetRelays, target.toLowerCase());
  const local = ofKind(all, 'target').filter(({ target }) => !isOutgoing(target));
  const expires = ofKind(all, 'expire').filter(({ target }) => !isOutgoing(target));
  const logfile = ofKind(all, 'logfile').at(-1)?.file;
  return {
    all,
    fingerprint,
    inbox,
    local,
    outgoing: ofKind(all, 'target').filter(({ target }) => isOutgoing(target)),
    steps: all.filter((rule) => rule.kind === 'folder' || rule.kind === 'set'),
    redirects: ofKind(all, 'redirect'),
    places: findPlaces(new Set([inbox, ...local.map(({ target }) => target)]), ofKind(all, 'folder'), expires),
    removesMail: all.some(removesMail),
    asksForStatus: all.some(
      (rule) => 'query' in rule && [...termsOf(rule.query)].some(({ term }) => term.attribute === STATUS),
    ),
    logfile:
      logfile?.startsWith('~/') === true
        ? path.join(profile.account.home, logfile.slice(2))
        : logfile && path.resolve(profile.mhDirectory, logfile),
  };
}

function findPlaces(targets: Set<string>, folders: FolderRule[], expires: ExpireRule[]): Map<string, Place> {
  const places = new Map<string, Place>();
  const add = (folder: string, target: string | undefined, name: string): Place => {
    const place = places.get(folder) ?? { target, name, expires: [] };
    places.set(folder, place);
    return place;
  };
  const isTopLevel = ({ folder }: FolderRule): boolean => folder.startsWith('+');
  for (const target of targets) add(target, target, UNFILED);
  for (const rule of folders.filter((each) => !isTopLevel(each))) {
    for (const target of targets) add(folderIn(target, rule.folder), target, rule.folder);
    if (places.size > MAX_PLACES) throw new RuleError(`the rules name over ${MAX_PLACES} folders`, rule);
  }
  for (const { folder } of folders.filter(isTopLevel)) add(folder.slice(1), undefined, folder);
  for (const rule of expires) {
    const name = rule.folder ?? UNFILED;
    const named = add(folderIn(rule.target, name), undefined, name);
    const subfolders = rule.folder ? [] : [...places.values()].filter(({ target }) => target === rule.target);
    for (const place of new Set([named, ...subfolders])) place.expires.push(rule);
  }
  return places;
}
