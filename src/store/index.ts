// The store: the only code that changes a folder. Each operation takes its own locks, waits for MH programs that
// renumber, carries sequences and flags along, and resolves once its work is on disk.

// Telling IMAP clients
export { type Announcement, announce, claimRecent } from './announce.ts';
// Looking: `openFolder(profile, name).refresh()` gives a snapshot, in which each message has its id.
export { refreshTogether } from './copies.ts';
// Drafts
export { commitDraft, findDraft, keepDraft, keepUnfiled, removeDraft, startDraft } from './drafts.ts';
export { subscribe } from './feed.ts';
// Marking
export { type Flags, setFlags } from './flags.ts';
export { Folder, openFolder } from './folder.ts';
export { annotationLength } from './identify.ts';
export {
  type Filed,
  Flag,
  isPopped,
  isUntouched,
  type Message,
  type MessageFile,
  type Origin,
} from './message.ts';
// Filing and removing
export { type CopyOptions, copy, isInPlace, linkMessage, move } from './move.ts';
// Adding
export { NewMail, OtherIncAtWork } from './new-mail.ts';
export { type Appended, append, deliver, type Labels, NewMessage } from './new-message.ts';
export { copyFiles, findFile, removeFiles } from './outside-files.ts';
export { HandoverFailed, type RunInc, takeFromProgram } from './outside-inc.ts';
export { runKeepingPlace } from './place.ts';
export { MessageChanged, OpenMessage } from './read.ts';
export { type Remover, remove } from './remove.ts';
export { findRemover, rmmRemover } from './rmmproc.ts';
export { recordSelection } from './selection.ts';
export { dropServersCopies, fileAsSent } from './sent-copies.ts';
export { pruneSequences } from './sequences.ts';
export { Snapshot } from './snapshot.ts';
export { clearAbandoned } from './staging.ts';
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
