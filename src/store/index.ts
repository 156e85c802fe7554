// The store: the only code that changes a folder. Each operation takes its own locks, waits for MH programs that
// renumber, carries sequences and flags along, and resolves once its work is on disk.
// biome-ignore-all assist/source/organizeImports: they are grouped by subject

// Looking: `openFolder(profile, name).refresh()` gives a snapshot, in which each message has its id
export { Folder, openFolder } from './folder.ts';
export { DIGEST_BYTES, Snapshot } from './snapshot.ts';
export {
  type Filed,
  Flag,
  isPopped,
  isUntouched,
  type Message,
  type MessageFile,
  type Origin,
} from './message.ts';
export { MessageChanged, OpenMessage } from './read.ts';
export { refreshTogether } from './copies.ts';
export { readPlainFiles, useSecondThread } from './shared-reading.ts';
export { annotationLength } from './identify.ts';

// Telling IMAP clients
export { type Announcement, announce, claimRecent } from './announce.ts';
export { subscribe } from './feed.ts';

// Adding
export { type Appended, append, deliver, type Labels, NewMessage } from './new-message.ts';
export { NewMail, OtherIncAtWork } from './new-mail.ts';
export { clearAbandoned } from './files/work-directory.ts';
export { HandoverFailed, type RunInc, takeFromProgram } from './outside-inc.ts';
export { commitDraft, findDraft, keepDraft, keepUnfiled, removeDraft, startDraft } from './drafts.ts';
export { lendDraft } from './lend-draft.ts';
export { dropServersCopies, fileAsSent } from './sent-copies.ts';

// Filing and removing
export { type CopyOptions, copy, isInPlace, holdMessage, releaseMessage, move } from './move.ts';
export { copyFiles, findFile, removeFiles } from './outside-files.ts';
export { type Remover, remove } from './remove.ts';
export { findRemover, rmmRemover } from './rmmproc.ts';

// Marking
export { type Flags, setFlags } from './flags.ts';
export { recordSelection } from './selection.ts';
export { pruneSequences } from './sequences.ts';
export { runKeepingPlace } from './place.ts';

// Folders
export {
  createFolder,
  deleteFolder,
  ensureFolder,
  FolderRefusal,
  isDeleted,
  isDirectory,
  isFolderName,
  listFolders,
  realDirectory,
  realEntry,
  renameFolder,
} from './tree.ts';
