// The benchmark's command line.
import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    small: { type: 'boolean' },
    cpu: { type: 'boolean' },
    runs: { type: 'string' },
    beside: { type: 'string' },
  },
});

export const options = {
  /** The beginnings of the names of the rows to run. None means all. */
  rows: positionals,
  /** Leaves out 60,460 messages where a row has both sizes. */
  small: values.small,
  /** The IMAP rows count the processor time of the server, and not the time on the clock. */
  cpu: values.cpu,
  runs: values.runs && Number(values.runs),
  /** A commit of ours. Its programs take the place of Dovecot, Postfix and nmh. */
  beside: values.beside,
};
