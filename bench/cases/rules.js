import assert from 'node:assert/strict';
import fs from 'node:fs';
import { poll } from '../rig/client.js';
import { asMaildrop, distinct, quoteFrom, tenfold } from '../rig/mail.js';
import { median, reportFigure, reportTimes, sample } from '../rig/report.js';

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

/** A user who gets new mail before each poll. Every other message is list mail, which only rules take out of the inbox. */
function receiving(servers, hasRules) {
  const user = servers.addUser(tenfold(), { settings: 'incproc: builtin\nMailDrop: drop' });
  if (hasRules) user.write('Mail/.rules', RULES);
  let rounds = 0;
  return async () => {
    const arriving = Array.from({ length: NEW_MESSAGES }, (_, n) => {
      const isListMail = n % 2 === 0;
      const message = Buffer.concat([Buffer.from(isListMail ? `List-Id: <${list(n)}>\n` : ''), quoteFrom(distinct())]);
      if (!isListMail || !hasRules) user.messages.push(message);
      return message;
    });
    user.write('Mail/drop', asMaildrop(arriving));
    const ms = await poll(servers.pop3.plain, user.name, user.messages);
    const filed = hasRules && fs.readdirSync(`${user.home}/Mail/inbox/list2`).filter((name) => /^\d+$/.test(name));
    if (filed) assert.equal(filed.length, ++rounds);
    return ms;
  };
}

const PLAN = { runs: 41, warm: 10 };

async function besideDovecot({ ours, dovecot }) {
  const theirs = dovecot.addUser(tenfold());
  const dovecotPoll = () => poll(dovecot.pop3.plain, theirs.name, theirs.messages);
  // Each of our logins comes after one of Dovecot's, since the first sync after that has more to write.
  const sides = [receiving(ours, true), dovecotPoll, receiving(ours, false), dovecotPoll];
  const [ruled, peer, plain] = (await sample(PLAN, ...sides)).map(median);
  reportFigure("Login time added by 50 rules, as a share of Dovecot's poll", (100 * (ruled - plain)) / peer, '%', 10);
}

async function besideEarlier({ ours, earlier }) {
  const sides = [true, false].flatMap((hasRules) => [ours, earlier].map((servers) => receiving(servers, hasRules)));
  const samples = await sample(PLAN, ...sides);
  const count = tenfold().length;
  reportTimes({ work: 'Poll with 10 in the maildrop and 50 rules', count }, samples.slice(0, 2));
  reportTimes({ work: 'Poll with 10 in the maildrop', count }, samples.slice(2));
  const added = (side) => samples[side].map((ms) => ms - median(samples[side + 2]));
  reportTimes({ work: 'Login time added by 50 rules', count }, [added(0), added(1)]);
}

export default (rig) => ({ rules: () => (rig.earlier ? besideEarlier : besideDovecot)(rig) });
