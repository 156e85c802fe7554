// The second thread of mhctl's long jobs.
import { LISTING_JOB } from '../../incoming/listing-lines.ts';
import { SEARCH_JOB } from '../../mh/search/shared-search.ts';
import { serveJob } from '../../system/shared-job.ts';

void serveJob([LISTING_JOB, SEARCH_JOB]);
