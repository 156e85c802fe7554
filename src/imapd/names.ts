// Which folder a mailbox name means, and which folders a client may reach at all.
import path from 'node:path';
import { barePattern, compileForAnySpelling, isExclusion, literalPattern } from '../config/folder-pattern.ts';
import type { Profile } from '../config/profile.ts';
import { INBOX, isWithin } from '../imap/index.ts';
import { contextFile } from '../mh/context.ts';
import { folderPath } from '../mh/folder.ts';
import { isFolderName, realDirectory, realEntry } from '../mh/tree.ts';
import { isDeleted, type Store } from '../store/index.ts';
import { listedSpelling } from '../system/spelling.ts';
import { compileWildcard } from '../system/wildcard.ts';

/** A top folder such as `Inbox` that is not the user's inbox would pass for INBOX, so its mailbox gets a `+` in front. */
const LIKE_INBOX = /^\+*inbox(\/|$)/i;
/** Files that MH looks for in the MH directory. A folder of such a name would get in their way. */
const MH_FILES = /^(draft|reply|components|(repl|replgroup|forw|dist|digest|rcvdist)comps|mhl\.\w+)$/;

/** A directory, without symbolic links, in which the folders are served, and its name as a folder. */
interface Root {
  folder: string;
  real: string;
}

interface Places {
  /** The MH directory, without symbolic links. */
  top: string;
  /** The folders that a setting names and that are symbolic links, or lie below one. The deepest comes first. */
  roots: Root[];
}

/** Folder names are relative to the MH directory. */
export class Names {
  readonly inbox: string;
  private readonly store: Store;
  private readonly profile: Profile;
  private readonly wanted: ((folder: string) => boolean)[] = [];
  private readonly unwanted: ((folder: string) => boolean)[] = [];
  /** The folders that a setting names. */
  private readonly named: string[];
  private places: Places | undefined;

  constructor(store: Store) {
    const { profile } = store;
    const { settings, mhDirectory } = profile;
    this.store = store;
    this.profile = profile;
    this.inbox = this.relative(settings.inbox);
    if (settings.mailDrop !== undefined)
      this.unwanted.push(compileForAnySpelling(mhDirectory, literalPattern(this.relative(settings.mailDrop))));
    const patterns = settings.imapFolders ?? [];
    for (const pattern of patterns) {
      const bare = barePattern(mhDirectory, pattern);
      if (isExclusion(pattern)) this.unwanted.push(compileForAnySpelling(mhDirectory, bare));
      else this.wanted.push(compileWildcard(bare));
    }

    const { sentFolder, draftFolder, imapSent, imapDrafts, imapTrash, imapJunk, imapArchive } = settings;
    const named = [sentFolder, draftFolder, imapSent, imapDrafts, imapTrash, imapJunk, imapArchive]
      .concat(settings.myFolders ?? [], patterns)
      .flatMap((name) => (name === undefined ? [] : this.relative(name)))
      .filter((folder) => this.isChosen(folder));
    this.named = [this.inbox, ...named];
  }

  /** The links are followed anew whenever the session has waited. Commands that came together share one look. */
  private findPlaces(): Places {
    if (this.places) return this.places;
    const { mhDirectory } = this.profile;
    const top = realDirectory(mhDirectory) ?? mhDirectory;
    const links = this.named.flatMap((folder): Root | [] => {
      const real = folder.includes('/') ? realDirectory(folderPath(this.profile, folder)) : realEntry(top, folder);
      return real === undefined || real === path.join(top, folder) ? [] : { folder, real };
    });
    this.places = { top, roots: [...links, { folder: '', real: top }].sort((a, b) => b.real.length - a.real.length) };
    setImmediate(() => {
      this.places = undefined;
    });
    return this.places;
  }

  /** A folder as a setting has it, by its name from the MH directory. */
  relative(setting: string): string {
    return path.relative(this.profile.mhDirectory, folderPath(this.profile, setting));
  }

  mailboxOf(folder: string): string {
    if (isWithin(folder, this.inbox)) return INBOX + folder.slice(this.inbox.length);
    return LIKE_INBOX.test(folder) ? `+${folder}` : folder;
  }

  /** The folder need not exist. Undefined if no client may have it. */
  folderOf(mailbox: string): string | undefined {
    if (mailbox === INBOX) return this.inbox;
    let folder = LIKE_INBOX.test(mailbox) ? mailbox.slice(1) : mailbox;
    if (isWithin(mailbox, INBOX)) folder = this.inbox + mailbox.slice(INBOX.length);
    if (this.mailboxOf(folder) !== mailbox || !this.isChosen(folder) || this.isForbiddenSpelling(folder))
      return undefined;

    const above = [this.findPlaces().top];
    for (const each of levelsOf(folder)) {
      const parent = above[above.length - 1];
      const real = realEntry(parent, path.basename(each)) ?? path.join(parent, path.basename(each));
      if (above.includes(real) || !this.mayEnter(each, real)) return undefined;
      above.push(real);
    }
    return this.isServed(folder, above[above.length - 1]) ? folder : undefined;
  }

  /** Every folder that is served. */
  async list(): Promise<string[]> {
    const folders = [this.inbox];
    await this.store.listFolders((folder, real) => {
      if (folder !== this.inbox && this.isServed(folder, real) && !isDeleted(real)) folders.push(folder);
      return this.mayEnter(folder, real);
    });
    return folders;
  }

  /** Whether a rename would move neither the inbox nor a folder that is not served, and put none out of reach. */
  async mayRename(written: string, to: string): Promise<boolean> {
    const [from, inbox] = [written, this.inbox].map((folder) => this.listed(folder) ?? folder);
    let isAllowed = !isWithin(inbox, from) && !isWithin(this.inbox, to);
    await this.store.listFolders((folder, real) => {
      if (!isWithin(folder, from)) return isWithin(from, folder);
      const { top, roots } = this.findPlaces();
      const isBehindLink = real !== path.join(top, folder) && roots.some((root) => root.folder === folder);
      isAllowed &&= this.isServed(folder, real) && this.isChosen(to + folder.slice(from.length)) && !isBehindLink;
      return isAllowed;
    });
    return isAllowed;
  }

  /** Whether MH or we may want a file under the name of this folder, or of one above it. */
  isReserved(folder: string): boolean {
    const { settings } = this.profile;
    const files = [contextFile(this.profile), settings.pickfile, settings.rulesfile];
    const reserved = files.flatMap((file) => (file === undefined ? [] : this.relative(file)));
    return levelsOf(folder).some(
      (each) =>
        (MH_FILES.test(each) || reserved.includes(each) || path.basename(each) === settings.mhSequences) &&
        !realDirectory(folderPath(this.profile, each)),
    );
  }

  /** Whether the name alone allows it. A pattern of imap-folders covers the folders below those that it matches. */
  private isChosen(folder: string): boolean {
    if (folder === this.inbox) return true;
    if (!folder.split('/').every(isFolderName)) return false;
    return (this.wanted.length === 0 || covers(this.wanted, folder)) && !covers(this.unwanted, folder);
  }

  private listed(folder: string): string | undefined {
    return listedSpelling(this.profile.mhDirectory, folder);
  }

  /** Whether the file system takes the name for a folder that is left out, for the inbox, or for we know not what. */
  private isForbiddenSpelling(folder: string): boolean {
    const listed = this.listed(folder);
    if (listed === folder) return false;
    if (listed === undefined || covers(this.unwanted, listed)) return true;
    return !isWithin(folder, this.inbox) && (isWithin(listed, this.inbox) || isWithin(this.inbox, listed));
  }

  /** A link is served only if what it leads to is, and gives no second name to the inbox. */
  private isServed(folder: string, real: string): boolean {
    const own = this.ownName(real);
    if (own === undefined || !this.isChosen(folder)) return false;
    return own === folder || (this.isChosen(own) && !isWithin(own, this.inbox));
  }

  /** Whether folders that are served may lie in or below this one. */
  private mayEnter(folder: string, real: string): boolean {
    return this.ownName(real) !== undefined || this.findPlaces().roots.some((root) => isWithin(root.folder, folder));
  }

  /** The name that a directory has by no links but those that settings name. Undefined if it lies outside. */
  private ownName(real: string): string | undefined {
    const root = this.findPlaces().roots.find((each) => isWithin(real, each.real));
    if (!root) return undefined;
    const below = real.slice(root.real.length + 1);
    return root.folder !== '' && below !== '' ? `${root.folder}/${below}` : root.folder + below;
  }
}

function covers(patterns: readonly ((folder: string) => boolean)[], folder: string): boolean {
  return patterns.some((matches) => levelsOf(folder).some(matches));
}

/** `a/b/c` gives `a`, `a/b` and `a/b/c`. */
function levelsOf(folder: string): string[] {
  return folder.split('/').map((_, index, all) => all.slice(0, index + 1).join('/'));
}
