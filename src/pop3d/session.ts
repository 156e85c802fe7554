// A logged-in POP3 session in the user's worker: MH folders as a maildrop.
import type net from 'node:net';
import type { Ending, Handover } from '../daemon/messages.ts';
import type { Session } from '../daemon/worker/worker.ts';
import { folderPath } from '../mh/folder.ts';
import { Catalog } from '../mh/index/catalog.ts';
import { type Maildrop, Pop3Connection, Pop3Error, transact } from '../pop3/index.ts';
import { reportInterruptedSends } from '../smtpd/in-flight.ts';
import { errorMessage } from '../system/errors.ts';
import { connectionOptions } from './connection-options.ts';
import { commitDeletion } from './deletion.ts';
import { Intake } from './intake.ts';
import { MessageReader } from './message-reader.ts';
import { Offers, servedDirectories } from './offer.ts';
import { makeReport } from './report.ts';

const catalog = new Catalog();
const offers = new Offers(catalog);
const intake = new Intake(catalog);

export async function servePop3(socket: net.Socket, session: Session, handover: Handover): Promise<Ending> {
  const { profile, log, signal } = session;
  const pending = Buffer.from(handover.pending, 'base64');
  const connection = new Pop3Connection(socket, { ...connectionOptions(profile.settings, log, signal), pending });
  let maildrop: Maildrop;
  try {
    maildrop = await openMaildrop(session);
  } catch (error) {
    log.error('cannot open the mail', { reason: errorMessage(error) });
    // RFC 1939 §4 lets a server close after it has refused a login.
    connection.close(new Pop3Error(errorMessage(error), 'SYS/TEMP'));
    return { reason: 'cannot open the mail', counts: {} };
  }
  const { reason, ...counts } = await transact(connection, maildrop, handover.capabilities);
  return { reason, counts };
}

async function openMaildrop(session: Session): Promise<Maildrop> {
  const { profile, log } = session;
  await reportInterruptedSends(profile, log);
  await intake.run(session);
  const offered = intake.withoutUnfinished(
    await offers.current(profile, log),
    folderPath(profile, profile.settings.inbox),
  );
  const report = makeReport(profile, offered);
  const reader = new MessageReader((suspect) => {
    catalog.suspect(suspect);
    return catalog.list(profile, servedDirectories(profile), log);
  });
  return {
    messages: report ? [...offered, report] : offered,
    read: (index) =>
      report && index === offered.length ? report.content : reader.read(offered[index], offered[index + 1]),
    close: () => reader.close(),
    async commit(indexes) {
      try {
        const deleted = indexes.filter((index) => index < offered.length).map((index) => offered[index]);
        await commitDeletion(profile, catalog, deleted, log);
      } catch (error) {
        log.error('deleted messages were not all removed', { reason: errorMessage(error) });
        throw new Pop3Error(`some deleted messages not removed: ${errorMessage(error)}`, 'SYS/TEMP');
      }
    },
  };
}
