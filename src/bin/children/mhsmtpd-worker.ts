import { runWorker } from '../../daemon/worker/worker.ts';
import { serveSubmissions } from '../../smtpd/session.ts';

runWorker('mhsmtpd', serveSubmissions);
