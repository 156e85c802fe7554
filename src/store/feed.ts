// Wakes subscribers when a folder has news: from our own operations, another process's, or the user's MH.
import fs from 'node:fs';
import path from 'node:path';
import { contextFile } from '../mh/context.ts';
import { type Announcement, announce, isUnsettled } from './announce.ts';
import type { Folder } from './folder.ts';

/** Changes come in bursts, such as a message's creation, its bytes and its sequences. */
const GATHER_MS = 5;
/** While something is under way that ends with no event, the folder is looked at ever more slowly between these. */
const MIN_RETRY_MS = 20;
const MAX_RETRY_MS = 1000;
/** Where events cannot be trusted, as on NFS. */
const POLL_MS = 5000;

const feeds = new Map<Folder, Feed>();

/** Calls `wake` whenever `announce` has something new, until the function that it gives is called. */
export function subscribe(folder: Folder, wake: () => void): () => void {
  const feed = feeds.get(folder) ?? new Feed(folder);
  feeds.set(folder, feed);
  feed.subscribers.add(wake);
  return () => {
    if (!feed.subscribers.delete(wake) || feed.subscribers.size > 0) return;
    feeds.delete(folder);
    feed.close();
  };
}

class Feed {
  readonly subscribers = new Set<() => void>();
  private readonly folder: Folder;
  private watchers: (fs.FSWatcher | undefined)[] = [];
  /** The inode of the directory that is watched. */
  private watched: number | undefined;
  private last: Announcement | undefined;
  private timer: { handle: NodeJS.Timeout; due: number } | undefined;
  private retryMs = MIN_RETRY_MS;

  constructor(folder: Folder) {
    this.folder = folder;
    this.lookIn(0);
  }

  close(): void {
    clearTimeout(this.timer?.handle);
    for (const watcher of this.watchers) watcher?.close();
  }

  /** Another directory may take the folder's place, as when it is restored. */
  private watchIfNew(): void {
    const { profile, directory, record } = this.folder;
    const { ino } = fs.statSync(directory);
    if (ino === this.watched) return;
    this.watched = ino;
    for (const watcher of this.watchers) watcher?.close();
    // The record has the flags that are no sequences, and the context the private sequences.
    const names = [record.file, contextFile(profile)].map((file) => path.basename(file));
    this.watchers = [this.watch(directory), this.watch(profile.mhDirectory, names)];
  }

  private async announce(): Promise<Announcement | undefined> {
    try {
      this.watchIfNew();
      return await announce(this.folder, { quick: true });
    } catch {
      // Each subscriber meets the fault again in its own call, and can report it there.
      this.watched = undefined;
      return undefined;
    }
  }

  private watch(directory: string, names?: readonly string[]): fs.FSWatcher | undefined {
    try {
      const watcher = fs.watch(directory, { persistent: false }, (_event, name) => {
        if (names && name && !names.includes(name)) return;
        // On a full disk each failed try to save the record raises an event, which must not start the next try at once.
        const { record } = this.folder;
        if (name === path.basename(record.file) && record.counters !== record.saved) return this.lookIn(MAX_RETRY_MS);
        this.retryMs = MIN_RETRY_MS;
        this.lookIn(GATHER_MS);
      });
      return watcher.on('error', () => {
        this.watchers.push(undefined);
        this.lookIn(0);
      });
    } catch {
      // The system's limit on watches is reached, so we poll.
      return undefined;
    }
  }

  private lookIn(delayMs: number): void {
    const due = performance.now() + delayMs;
    if (this.timer && this.timer.due <= due) return;
    clearTimeout(this.timer?.handle);
    this.timer = { handle: setTimeout(() => void this.look(), delayMs).unref(), due };
  }

  private async look(): Promise<void> {
    this.timer = undefined;
    const { folder } = this;
    const now = await this.announce();
    if (this.subscribers.size === 0) return;
    if (now === undefined || now !== this.last) for (const wake of this.subscribers) wake();
    this.last = now;
    if (isUnsettled(folder)) {
      this.lookIn(this.retryMs);
      this.retryMs = Math.min(this.retryMs * 2, MAX_RETRY_MS);
    } else if (!now || !folder.survey.isWatching || this.watchers.includes(undefined)) {
      this.lookIn(POLL_MS);
    }
  }
}
