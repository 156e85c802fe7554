// A coverage-guided fuzzer over V8's block coverage: an input that reaches a new block, or reaches one a new number
// of times, is kept and mutated further.
//
//   node driver.js BUNDLE TARGET RUNS    prints its result as JSON; `failure.input` is in base64
//
// A target has `seeds` and `words` in Latin-1, and a `run` that throws if it finds a fault.
import { Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { Random } from '../random.js';

const MAX_INPUT_BYTES = 2048;
const BATCH = 50;
const EDGES = ['\0', '\n', '\r', '\r\n', '\t', ' ', '\x7f', '\x80', '\xff', '0', '-1', '1e99', '99999999999999999999'];

const [bundle, name, runs] = process.argv.slice(2);
const session = new Session();
session.connect();
session.post('Profiler.enable');
session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
const target = createRequire(import.meta.url)(bundle).TARGETS[name];
const random = new Random(name);
const words = [...EDGES, ...(target.words ?? [])];
const corpus = [];
const features = new Set();
const blocks = new Set();

/** Adds to `seen` what ran since the last call, with counts in so many classes, and tells whether any of it is new. */
function reachedMore(seen, classes) {
  const before = seen.size;
  session.post('Profiler.takePreciseCoverage', (error, { result }) => {
    if (error) throw error;
    for (const { ranges } of result.find(({ url }) => url.endsWith(bundle))?.functions ?? []) {
      for (const { startOffset, count } of ranges) {
        seen.add(startOffset * classes + Math.min(classes - 1, 32 - Math.clz32(count)));
      }
    }
  });
  return seen.size > before;
}

function slice(text) {
  const start = random.below(text.length);
  return text.slice(start, start + 1 + random.below(random.pick([4, 32, 256])));
}

const anyByte = () => String.fromCharCode(random.below(256));

// Each gives how many bytes to take out at a place, and what to put there.
const MUTATIONS = [
  () => [1, anyByte()],
  () => [0, anyByte()],
  (text, at) => [1, String.fromCharCode(text.charCodeAt(at) ^ (1 << random.below(8)))],
  () => [1 + random.below(16), ''],
  (text) => [text.length, ''],
  () => [0, random.pick(words)],
  (text, at) => [/^\w*/.exec(text.slice(at))[0].length, random.pick(words)],
  (text) => [0, slice(text).repeat(random.pick([1, 2, 40]))],
  () => [random.below(16), slice(random.pick(corpus))],
];

function mutate(original) {
  let text = original;
  do {
    const at = random.below(text.length + 1);
    const [removed, added] = random.pick(MUTATIONS)(text, at);
    text = (text.slice(0, at) + added + text.slice(at + removed)).slice(0, MAX_INPUT_BYTES);
  } while (random.chance(0.5));
  return text;
}

let failure;
async function attempt(input) {
  try {
    await target.run(Buffer.from(input, 'latin1'));
  } catch (error) {
    failure ??= { input: btoa(input), error: error.stack };
  }
}

async function keepWhatIsNew(inputs) {
  for (const input of inputs) {
    await attempt(input);
    if (reachedMore(features, 8)) corpus.push(input);
  }
}

reachedMore(new Set(), 2);
await keepWhatIsNew(target.seeds);
const atSeeds = features.size;
let done = 0;
// Coverage costs far more to take than most inputs to run, so they are measured singly only after a batch with news.
for (; done < Number(runs) && !failure; done += BATCH) {
  const batch = Array.from({ length: BATCH }, () => mutate(random.pick(corpus)));
  for (const input of batch) await attempt(input);
  if (reachedMore(blocks, 2)) await keepWhatIsNew(batch);
}
console.log(JSON.stringify({ runs: done, kept: corpus.length, atSeeds, features: features.size, failure }));
