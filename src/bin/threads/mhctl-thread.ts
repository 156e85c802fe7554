// The second thread of mhctl's long jobs.
import { searchBatch } from '../../mh/search/shared-search.ts';
import { serveJob } from '../../system/shared-job.ts';

void serveJob(searchBatch);
