// pick's search on two threads.
import { inBatches, type Job, shareJob } from '../../system/shared-job.ts';
import { type Criterion, restoreClone } from './criteria.ts';
import { type PickRequest, search } from './pick.ts';

const BATCH_MESSAGES = 256;

interface Findings {
  hits: number[];
  warnings: string[];
}

export const SEARCH_JOB: Job<{ criterion: Criterion; directory: string }, number[], Findings> = {
  name: 'search',
  async prepare({ criterion, directory }) {
    const request = { criterion: restoreClone(criterion), isReversed: false };
    return async (numbers) => {
      const findings: Findings = { hits: [], warnings: [] };
      const warn = (message: string): void => void findings.warnings.push(message);
      for await (const found of search(request, directory, numbers, warn)) findings.hits.push(...found);
      return findings;
    };
  },
};

/** Yields what `search` does. */
export async function* sharedSearch(
  { criterion, isReversed }: PickRequest,
  directory: string,
  selected: number[],
  { warn, threadFile }: { warn(message: string): void; threadFile?: string },
): AsyncGenerator<number[]> {
  if (!criterion || !threadFile) return yield* search({ criterion, isReversed }, directory, selected, warn);
  const batches = inBatches(isReversed ? selected.toReversed() : selected, BATCH_MESSAGES);
  for await (const { hits, warnings } of shareJob(SEARCH_JOB, { criterion, directory }, batches, threadFile)) {
    for (const warning of warnings) warn(warning);
    yield hits;
  }
}
