import { runWorker } from '../../daemon/worker/worker.ts';
import { servePop3 } from '../../pop3d/session.ts';

runWorker('mhpopd', servePop3);
