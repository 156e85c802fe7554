// pick's search on two threads.
import { inBatches, shareJob } from '../../system/shared-job.ts';
import { type Criterion, restoreClone } from './criteria.ts';
import { type PickRequest, search } from './pick.ts';

const BATCH_MESSAGES = 256;

interface Findings {
  hits: number[];
  warnings: string[];
}

/** Each thread's criterion, by the job's setup. A pattern builds its automaton as it runs, so it serves every batch. */
const restored = new WeakMap<object, Criterion>();

/** A job for `shareJob`. */
export async function searchBatch(
  setup: { criterion: Criterion; directory: string },
  numbers: number[],
): Promise<Findings> {
  const criterion = restored.get(setup) ?? restoreClone(setup.criterion);
  restored.set(setup, criterion);
  const request = { criterion, isReversed: false };
  const findings: Findings = { hits: [], warnings: [] };
  const warn = (message: string): void => void findings.warnings.push(message);
  for await (const found of search(request, setup.directory, numbers, warn)) findings.hits.push(...found);
  return findings;
}

/** Yields what `search` does. */
export async function* sharedSearch(
  { criterion, isReversed }: PickRequest,
  directory: string,
  selected: number[],
  { warn, threadFile }: { warn(message: string): void; threadFile?: string },
): AsyncGenerator<number[]> {
  if (!criterion || !threadFile) return yield* search({ criterion, isReversed }, directory, selected, warn);
  const batches = inBatches(isReversed ? selected.toReversed() : selected, BATCH_MESSAGES);
  for await (const { hits, warnings } of shareJob(searchBatch, { criterion, directory }, batches, threadFile)) {
    for (const warning of warnings) warn(warning);
    yield hits;
  }
}
