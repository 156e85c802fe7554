import assert from 'node:assert/strict';
import fs from 'node:fs';
import { poll } from '../rig/client.js';
import { asMaildrop, distinct, quoteFrom, tenfold } from '../rig/mail.js';
import { median, reportFigure, sample } from '../rig/report.js';

const NEW_MESSAGES = 10;
const list = (number) => `list${number}@example.org`;
const numbered = (count, line) => Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');
const RULES =
  numbered(10, (n) => `Target person${n} TargetPattern "person${n}@example.org"`) +
  numbered(
    30,
    (n) =>
      `Folder list${n} Query "Enamel:status=New && Enamel:folder=None && (Message822:Cc=*${list(n)}* || Message822:List-Id=*${list(n)}*)"`,
  ) +
  numbered(5, (n) => `SetAttribute Mine:tag${n} Value yes Query "Message822:Subject=*[tT]ag${n}x*"`) +
  numbered(5, (n) => `Expire inbox Folder list${n} Status Old Age 30d`);

async function measureRules({ ours, dovecot }) {
  const settings = 'incproc: builtin\nMailDrop: drop';
  const [withRules, without] = [ours.addUser(tenfold(), { settings }), ours.addUser(tenfold(), { settings })];
  const theirs = dovecot.addUser(tenfold());
  withRules.write('Mail/.rules', RULES);

  // Every other new message is list mail. The user without rules gets as much mail, and keeps it all in the inbox.
  let rounds = 0;
  const login = (user) => () => {
    const arriving = Array.from({ length: NEW_MESSAGES }, (_, n) => {
      const isListMail = n % 2 === 0;
      const message = Buffer.concat([Buffer.from(isListMail ? `List-Id: <${list(n)}>\n` : ''), quoteFrom(distinct())]);
      if (!isListMail || user === without) user.messages.push(message);
      return message;
    });
    if (user === withRules) rounds++;
    user.write('Mail/drop', asMaildrop(arriving));
    return poll(ours.pop3.plain, user.name, user.messages);
  };
  const dovecotPoll = () => poll(dovecot.pop3.plain, theirs.name, theirs.messages);
  // Each of our logins comes after one of Dovecot's, since the first sync after that has more to write.
  const sides = [login(withRules), dovecotPoll, login(without), dovecotPoll];
  const [ruled, peer, plain] = (await sample({ runs: 41, warm: 10 }, ...sides)).map(median);
  assert.equal(
    fs.readdirSync(`${withRules.home}/Mail/inbox/list2`).filter((name) => /^\d+$/.test(name)).length,
    rounds,
  );

  reportFigure("Login time added by 50 rules, as a share of Dovecot's poll", (100 * (ruled - plain)) / peer, '%', 10);
}

export default (rig) => ({ rules: () => measureRules(rig) });
