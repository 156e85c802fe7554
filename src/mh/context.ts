import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { type DataEntry, fromStored, readDataFile, toStored, updateDataFile } from './data-file.ts';
import { ensureDirectory } from './folder.ts';

export function contextFile(profile: Profile): string {
  return path.resolve(profile.mhDirectory, profile.settings.context);
}

const isCurrentFolder = (entry: DataEntry): boolean => entry.name?.toLowerCase() === 'current-folder';

export async function currentFolder(profile: Profile): Promise<string> {
  const stored = (await readDataFile(profile, contextFile(profile))).find(isCurrentFolder)?.value;
  return stored ? fromStored(stored) : profile.settings.inbox;
}

export async function setCurrentFolder(profile: Profile, folder: string): Promise<void> {
  const current: DataEntry = { name: 'Current-Folder', value: toStored(folder) };
  await ensureDirectory(profile, path.dirname(contextFile(profile)));
  await updateDataFile(profile, contextFile(profile), (entries) =>
    entries.some(isCurrentFolder)
      ? entries.map((entry) => (isCurrentFolder(entry) ? current : entry))
      : [...entries, current],
  );
}
