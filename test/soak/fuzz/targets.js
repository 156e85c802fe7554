import * as files from './file-targets.js';
import { imap } from './imap-targets.js';
import { mime } from './mime-targets.js';
import * as wire from './wire-targets.js';

/** A fault behind four bytes, which chance alone would take 2^32 tries to find. */
const planted = {
  seeds: ['0000'],
  run(input) {
    if (input[0] !== 66) return;
    if (input[1] !== 85) return;
    if (input[2] !== 71) return;
    if (input[3] === 33) throw new Error('the planted fault');
  },
};

export const TARGETS = { ...files, ...wire, imap, mime, planted };
