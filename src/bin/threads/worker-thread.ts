// The second thread of a server's worker.
import { readPlainFiles } from '../../store/index.ts';
import { serveJob } from '../../system/shared-job.ts';

void serveJob(readPlainFiles);
