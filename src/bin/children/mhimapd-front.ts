import { runFront } from '../../daemon/front/front.ts';
import { imap } from '../../imapd/front.ts';

runFront('mhimapd', imap);
