// The scan listing of inc, on standard output and in the audit file.
import fs from 'node:fs';
import path from 'node:path';
import type { Caller } from '../mh/caller.ts';
import { ensureDirectory, listMessages } from '../mh/folder.ts';
import { dateText, inZone } from '../mh/format/dates.ts';
import { createScanner, readForm } from '../mh/format/scan.ts';
import type { NewMail } from '../store/index.ts';
import { errorCode, errorMessage } from '../system/errors.ts';
import { openRegular, writeAll } from '../system/files.ts';
import type { IncRequest, Source } from './inc-line.ts';
import { Lines } from './listing-lines.ts';

const DEFAULT_WIDTH = 80;
/** Fewer messages are synced and numbered too soon for that time to be of use. */
const MIN_TO_BEGIN_EARLY = 4096;
const NO_LIMIT = 2 ** 30;
const { O_WRONLY, O_APPEND, O_CREAT } = fs.constants;

export interface Listing {
  /** Called when the mail has been written, and is about to be synced and numbered. */
  begin(mail: NewMail): void;
  write(mail: NewMail): Promise<void>;
  /** Drops the lines that were begun and not written. */
  close(): Promise<void>;
}

/** A fault in the format or the audit file shows before any mail is moved. */
export async function prepareListing(
  caller: Caller,
  { folder, listing, changesCur }: IncRequest,
  source: Source,
): Promise<Listing> {
  const { profile, cwd, env } = caller;
  const format = listing.form === undefined ? listing.format : readForm(profile, cwd, listing.form);
  const options = { format, env: { ...env }, width: widthOf(listing.width, caller.columns) };
  await createScanner(profile, options);
  const audit =
    listing.audit && path.resolve(/^\.\.?\//.test(listing.audit) ? cwd : profile.mhDirectory, listing.audit);
  let isShown = !listing.isSilent;

  function addToAudit(text: string, failure: string): void {
    if (!audit) return;
    try {
      const { fd } = openRegular(audit, O_WRONLY | O_APPEND | O_CREAT, profile.settings.msgProtect);
      try {
        writeAll(fd, Buffer.from(text));
      } finally {
        fs.closeSync(fd);
      }
    } catch (error) {
      throw new Error(`${failure}: ${errorMessage(error)}`);
    }
  }

  async function emit(shown: string, audited = shown): Promise<void> {
    addToAudit(audited, `the mail is stored, but the audit file ${listing.audit} is incomplete`);
    try {
      if (isShown && shown !== '') await caller.write(shown);
    } catch (error) {
      if (errorCode(error) !== 'EPIPE') throw error;
      isShown = false;
    }
  }

  if (audit) await ensureDirectory(profile, profile.mhDirectory);
  addToAudit('', 'cannot append to the audit file');
  const linesOf = ({ staging }: NewMail, numbers: readonly number[]): Lines =>
    new Lines({ ...options, profile, staging: staging.directory, changesCur }, numbers, caller.threadFile);
  let lines: Lines | undefined;
  return {
    begin(mail) {
      const { length } = mail.staging.inodes;
      if (lines || caller.threadFile === undefined || length < MIN_TO_BEGIN_EARLY) return;
      const first = (listMessages(folder.directory).at(-1) ?? 0) + 1;
      const likelyNumbers = Array.from({ length }, (_, index) => first + index);
      lines = linesOf(mail, likelyNumbers);
      lines.workAhead();
    },
    async write(mail) {
      const heading = `<<inc>> ${dateText(inZone(Date.now()))} ${source.label}`.trimEnd();
      await emit(`Incorporating new mail into ${folder.name}...\n\n`, `${heading}\n`);
      if (!lines?.areFor(mail.numbers)) {
        await lines?.close();
        lines = linesOf(mail, mail.numbers);
      }
      for await (const text of lines) await emit(text);
    },
    close: async () => lines?.close(),
  };
}

function widthOf(given: string | undefined, columns: number | undefined): number {
  if (given === undefined) return columns || DEFAULT_WIDTH;
  if (!/^\d{1,9}$/.test(given)) throw new Error(`-width needs a number of columns, not "${given}"`);
  return Number(given) || NO_LIMIT;
}
