import { runWorker } from '../../daemon/worker/worker.ts';
import { serveImap } from '../../imapd/session.ts';

runWorker('mhimapd', serveImap);
