// The second thread of mhctl's long jobs.
import { SEARCH_JOB } from '../../mh/search/shared-search.ts';
import { serveJob } from '../../system/shared-job.ts';

void serveJob([SEARCH_JOB]);
