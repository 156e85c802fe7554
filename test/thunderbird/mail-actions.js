// What a person does with mail in Thunderbird, by the commands behind its menus. Each function runs in its main window.
import { composeWindow, until } from './gestures.js';

/** Each folder's path, with its special use in brackets. */
export function listFolders() {
  const uses = ['Inbox', 'SentMail', 'Drafts', 'Trash', 'Junk', 'Archive'];
  const { rootFolder } = MailServices.accounts.defaultAccount.incomingServer;
  const describe = (folder) => {
    const marks = uses.filter((use) => folder.getFlag(Ci.nsMsgFolderFlags[use])).map((use) => ` (${use})`);
    return decodeURIComponent(folder.URI.slice(rootFolder.URI.length + 1)) + marks.join('');
  };
  return rootFolder.descendants.map(describe).sort();
}

/** Collapses the account and expands it, at which Thunderbird asks for the folders again. */
export function reopenAccount() {
  const { folderTree, folderPane } = document.getElementById('tabmail').currentAbout3Pane;
  const row = folderPane.getRowForFolder(MailServices.accounts.defaultAccount.incomingServer.rootFolder);
  folderTree.collapseRow(row);
  folderTree.expandRow(row);
}

export async function openFolder(path) {
  const { rootFolder } = MailServices.accounts.defaultAccount.incomingServer;
  const isIt = ({ URI }) =>
    decodeURIComponent(URI).toLowerCase() === `${decodeURIComponent(rootFolder.URI)}/${path}`.toLowerCase();
  const folder = await until(() => rootFolder.descendants.find(isIt), `the folder ${path}`);
  const pane = document.getElementById('tabmail').currentAbout3Pane;
  await until(() => pane.folderPane.getRowForFolder(folder));
  pane.displayFolder(folder);
  await until(() => pane.gFolder === folder && pane.gDBView);
}

/** The open folder's messages: each subject, with its marks in brackets. */
export function listMessages() {
  const describe = (header) => {
    const isReply = header.flags & Ci.nsMsgMessageFlags.HasRe;
    const marks = {
      unseen: !header.isRead,
      flagged: header.isFlagged,
      replied: header.flags & Ci.nsMsgMessageFlags.Replied,
    };
    const set = Object.keys(marks).filter((name) => marks[name]);
    return (isReply ? 'Re: ' : '') + header.mime2DecodedSubject + set.map((name) => ` (${name})`).join('');
  };
  return [...document.getElementById('tabmail').currentAbout3Pane.gFolder.messages].map(describe).sort();
}

/** The UID of each message in the open folder, by subject. */
export function listUids() {
  const { messages } = document.getElementById('tabmail').currentAbout3Pane.gFolder;
  return Object.fromEntries([...messages].map((header) => [header.mime2DecodedSubject, header.messageKey]));
}

/** Selects a message of the open folder, and gives the text that is shown. */
export async function readMessage(subject) {
  const tabs = document.getElementById('tabmail');
  const pane = tabs.currentAbout3Pane;
  const header = await until(
    () => [...pane.gFolder.messages].find((each) => each.mime2DecodedSubject === subject),
    subject,
  );
  await until(() => pane.gDBView.findIndexOfMsgHdr(header, true) < pane.gDBView.rowCount);
  pane.threadTree.selectedIndex = pane.gDBView.findIndexOfMsgHdr(header, true);
  const view = await until(() => tabs.currentAboutMessage?.gMessage === header && tabs.currentAboutMessage);
  return until(() => {
    const page = view.getMessagePaneBrowser().contentDocument;
    const isLoaded = page.readyState === 'complete' && page.body?.textContent.includes(`Subject: ${subject}`);
    return isLoaded && page.querySelector('[class^=moz-text-]')?.textContent.trim();
  });
}

/** Runs a command of the Message menu on the selected message. `target` names a folder at the top. */
export function runCommand(command, target) {
  const pane = document.getElementById('tabmail').currentAbout3Pane;
  if (!pane.commandController.isCommandEnabled(command)) throw new Error(`${command} is not enabled`);
  const folder = target ? pane.gFolder.rootFolder.getChildNamed(target) : undefined;
  pane.commandController.doCommand(command, folder);
}

export function getNewMessages() {
  goDoCommand('cmd_getNewMessages');
}

export async function writeMessage(to, subject) {
  goDoCommand('cmd_newMessage');
  const compose = await composeWindow();
  compose.addressRowAddRecipientsArray(compose.document.getElementById('addressRowTo'), [to]);
  compose.document.getElementById('msgSubject').setUserInput(subject);
}

export async function typeText(text) {
  (await composeWindow()).GetCurrentEditor().insertText(text);
}

export async function saveDraft() {
  const compose = await composeWindow();
  await compose.SaveAsDraft();
  await until(() => !compose.gSaveOperationInProgress && !compose.gWindowLocked);
}

/** The window closes once the message is sent and its copy is filed. */
export async function send() {
  const compose = await composeWindow();
  compose.goDoCommand('cmd_sendNow');
  await until(() => compose.closed);
}

export function selectNothing() {
  document.getElementById('tabmail').currentAbout3Pane.threadTree.selectedIndex = -1;
}

export function emptyTrash() {
  Services.prefs.setBoolPref('mailnews.emptyTrash.dontAskAgain', true);
  const pane = document.getElementById('tabmail').currentAbout3Pane;
  pane.folderPane.emptyTrash(pane.gFolder);
}

/** For a message that will not go. */
export async function pressSend() {
  const compose = await composeWindow();
  compose.setTimeout(() => compose.goDoCommand('cmd_sendNow'));
}
