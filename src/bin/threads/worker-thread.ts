// The second thread of a server's worker.
import { READING_JOB } from '../../store/index.ts';
import { serveJob } from '../../system/shared-job.ts';

void serveJob([READING_JOB]);
