// Debian's haproxy and fail2ban, which scripts/fetch-services.sh unpacks.
import path from 'node:path';
import { ROOT } from './programs.js';

export const SERVICES = path.join(ROOT, 'node_modules/.cache/services');

const need = (file) => ({ file: path.join(SERVICES, file), hint: 'run scripts/fetch-services.sh' });

/** Needs for `testWith`. */
export const HAPROXY = need('usr/sbin/haproxy');
export const FAIL2BAN = need('usr/bin/fail2ban-regex');
