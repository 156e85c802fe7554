// The scan listing of inc, on standard output and in the audit file.
import fs from 'node:fs';
import path from 'node:path';
import { errorCode, errorMessage } from '../../system/errors.ts';
import { openRegular, writeAll } from '../../system/files.ts';
import { Pace } from '../../system/pace.ts';
import { ensureDirectory } from '../folder.ts';
import { dateText, inZone } from '../format/dates.ts';
import { createScanner, readForm } from '../format/scan.ts';
import type { Stored } from '../maildrop/intake.ts';
import type { Invocation } from './command.ts';
import type { Source } from './inc-source.ts';
import { type IncLine, truncates } from './inc-syntax.ts';

export interface Listing {
  /** Opens the audit file, so that a fault in its name shows before any mail is moved. */
  open(): Promise<void>;
  write(folder: string, source: Source, messages: Iterable<Stored>): Promise<void>;
  close(): void;
}

const DEFAULT_WIDTH = 80;
const NO_LIMIT = 2 ** 30;
const { O_WRONLY, O_APPEND, O_CREAT } = fs.constants;

export async function prepareListing(invocation: Invocation, line: IncLine): Promise<Listing> {
  const { profile, cwd, env } = invocation;
  const chosen = line.lastOf('form', 'format');
  const format = chosen?.name === 'form' ? readForm(profile, cwd, chosen.value ?? '') : chosen?.value;
  const scan = await createScanner(profile, { format, env, width: widthOf(line.value('width'), invocation.columns) });
  const auditName = line.value('audit');
  let isShown = !line.flag('silent');
  let audit: number | undefined;

  async function emit(shown: string, audited: string): Promise<void> {
    try {
      if (audit !== undefined) writeAll(audit, Buffer.from(audited));
    } catch (error) {
      throw new Error(`the mail is stored, but the audit file ${auditName} is incomplete: ${errorMessage(error)}`);
    }
    try {
      if (isShown && shown !== '') await invocation.write(shown);
    } catch (error) {
      if (errorCode(error) !== 'EPIPE') throw error;
      isShown = false;
    }
  }

  return {
    async open() {
      if (auditName === undefined) return;
      const file = path.resolve(/^\.\.?\//.test(auditName) ? cwd : profile.mhDirectory, auditName);
      await ensureDirectory(profile, profile.mhDirectory);
      try {
        audit = openRegular(file, O_WRONLY | O_APPEND | O_CREAT, profile.settings.msgProtect).fd;
      } catch (error) {
        throw new Error(`cannot append to the audit file: ${errorMessage(error)}`);
      }
    },
    async write(folder, { label, file }, messages) {
      const heading = `<<inc>> ${dateText(inZone(Date.now()))} ${label}`.trimEnd();
      await emit(`Incorporating new mail into ${folder}...\n\n`, `${heading}\n`);
      const pace = new Pace();
      let isCurrent = line.flag('changecur') ?? true;
      let text = '';
      for (const message of messages) {
        text += scan(message.file, message.number, isCurrent);
        isCurrent = false;
        if (!pace.isDue) continue;
        await emit(text, text);
        text = '';
        await pace.rest();
      }
      await emit(text, text);
      if (file !== undefined && !truncates(line)) await emit(`${file} not zero'd\n`, '');
    },
    close() {
      if (audit !== undefined) fs.closeSync(audit);
      audit = undefined;
    },
  };
}

function widthOf(given: string | undefined, columns: number | undefined): number {
  if (given === undefined) return columns || DEFAULT_WIDTH;
  if (!/^\d{1,9}$/.test(given)) throw new Error(`-width needs a number of columns, not "${given}"`);
  return Number(given) || NO_LIMIT;
}
