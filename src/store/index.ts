// The store: the only code that changes a folder. Each operation takes its own locks, waits for MH programs that
// renumber, carries sequences and flags along, and resolves once its work is on disk.

// Telling IMAP clients
export { type Announcement, announce, claimRecent } from './announce.ts';
// Looking: `openFolder(profile, name).refresh()` gives a snapshot, in which each message has its id.
export { refreshTogether } from './copies.ts';
export { subscribe } from './feed.ts';
// Marking
export { type Flags, setFlags } from './flags.ts';
export { Folder, openFolder } from './folder.ts';
export { annotationLength } from './identify.ts';
export { type Filed, Flag, isPopped, isUntouched, type Message, type MessageFile, type Origin } from './message.ts';
// Filing and removing
export { type CopyOptions, copy, isInPlace, linkMessage, move } from './move.ts';
// Adding
export { type Appended, append, deliver, type Labels, NewMessage } from './new-message.ts';
export { MessageChanged, OpenMessage } from './read.ts';
export { type Remover, remove } from './remove.ts';
export { findRemover, rmmRemover } from './rmmproc.ts';
export { Snapshot } from './snapshot.ts';
// Folders
export {
  createFolder,
  deleteFolder,
  FolderRefusal,
  isFolderName,
  listFolders,
  realDirectory,
  renameFolder,
} from './tree.ts';
