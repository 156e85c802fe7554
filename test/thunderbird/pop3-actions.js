// What a person does with a POP3 account in Thunderbird. Each function runs inside its main window.
import { composeWindow, until } from './gestures.js';

export async function setUpAccount({ ca, user, password, popPort, smtpPort, security, authentication }) {
  const certificates = Cc['@mozilla.org/security/x509certdb;1'].getService(Ci.nsIX509CertDB);
  certificates.addCertFromBase64(ca, 'C,,');
  const common = { socketType: Ci.nsMsgSocketType[security], authMethod: Ci.nsMsgAuthMethod[authentication] };

  const incoming = MailServices.accounts.createIncomingServer(user, 'localhost', 'pop3');
  Object.assign(incoming, common, { port: popPort, doBiff: false, loginAtStartUp: false });
  // "Leave messages on server", "Until I delete them".
  Object.assign(incoming.QueryInterface(Ci.nsIPop3IncomingServer), {
    leaveMessagesOnServer: true,
    deleteMailLeftOnServer: true,
  });
  const outgoing = MailServices.outgoingServer.createServer('smtp');
  Object.assign(outgoing.QueryInterface(Ci.nsISmtpServer), { hostname: 'localhost', port: smtpPort });
  Object.assign(outgoing, common, { username: user });

  const identity = MailServices.accounts.createIdentity();
  Object.assign(identity, { email: `${user}@example.org`, smtpServerKey: outgoing.key, composeHtml: false });
  const account = MailServices.accounts.createAccount();
  account.addIdentity(identity);
  account.incomingServer = incoming;
  MailServices.accounts.defaultAccount = account;

  for (const origin of ['mailbox://localhost', 'smtp://localhost']) {
    const login = Cc['@mozilla.org/login-manager/loginInfo;1'].createInstance(Ci.nsILoginInfo);
    login.init(origin, null, origin, user, password, '', '');
    await Services.logins.addLoginAsync(login);
  }
}

/** Gets messages, and gives all that the inbox then holds, a character for each byte. */
export async function getMessages() {
  const server = MailServices.accounts.defaultAccount.incomingServer;
  const inbox = server.rootFolder.getFolderWithFlags(Ci.nsMsgFolderFlags.Inbox);
  const status = await new Promise((resolve) =>
    server.getNewMessages(inbox, null, { OnStartRunningUrl() {}, OnStopRunningUrl: (_url, code) => resolve(code) }),
  );
  if (status !== 0) throw new Error(`the check ended with status ${status}`);
  return [...inbox.messages].map((header) => {
    const stream = Cc['@mozilla.org/binaryinputstream;1'].createInstance(Ci.nsIBinaryInputStream);
    stream.setInputStream(inbox.getMsgInputStream(header));
    let text = '';
    for (let count = stream.available(); count > 0; count = stream.available()) text += stream.readBytes(count);
    stream.close();
    return text;
  });
}

export async function deleteMessage(subject) {
  const { rootFolder } = MailServices.accounts.defaultAccount.incomingServer;
  const inbox = rootFolder.getFolderWithFlags(Ci.nsMsgFolderFlags.Inbox);
  const headers = [...inbox.messages].filter((header) => header.subject === subject);
  await new Promise((resolve) => {
    const listener = { onStartCopy() {}, onProgress() {}, setMessageKey() {}, getMessageId() {}, onStopCopy: resolve };
    inbox.deleteMessages(headers, null, false, true, listener, false);
  });
}

/** Opens a compose window and presses Send. The window closes once the message is sent and its copy is filed. */
export async function sendMessage({ file, ...written }) {
  const fields = Cc['@mozilla.org/messengercompose/composefields;1'].createInstance(Ci.nsIMsgCompFields);
  Object.assign(fields, written);
  const attachment = Cc['@mozilla.org/messengercompose/attachment;1'].createInstance(Ci.nsIMsgAttachment);
  fields.addAttachment(Object.assign(attachment, { url: `file://${file}`, name: file.split('/').at(-1) }));
  const parameters = Cc['@mozilla.org/messengercompose/composeparams;1'].createInstance(Ci.nsIMsgComposeParams);
  Object.assign(parameters, {
    composeFields: fields,
    identity: MailServices.accounts.defaultAccount.defaultIdentity,
    type: Ci.nsIMsgCompType.New,
    format: Ci.nsIMsgCompFormat.PlainText,
  });
  MailServices.compose.OpenComposeWindowWithParams(null, parameters);
  const compose = await composeWindow();
  compose.goDoCommand('cmd_sendNow');
  await until(() => compose.closed);
}

/** Makes Thunderbird believe that it fetched each message so many days ago. */
export async function ageDownloads(days) {
  const server = MailServices.accounts.defaultAccount.incomingServer;
  await until(() => !server.serverBusy);
  const file = PathUtils.join(server.localPath.path, 'popstate.dat');
  const then = Math.floor(Date.now() / 1000) - days * 86_400;
  await IOUtils.writeUTF8(file, (await IOUtils.readUTF8(file)).replace(/^(k \S+) \d+/gm, `$1 ${then}`));
}

export function leaveForAtMost(days) {
  const server = MailServices.accounts.defaultAccount.incomingServer;
  server.QueryInterface(Ci.nsIPop3IncomingServer).numDaysToLeaveOnServer = days;
}
