// Takes samples in turn, and prints the tables.
import { execFileSync } from 'node:child_process';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const figure = (value) =>
  value >= 100 ? Math.round(value).toLocaleString('en') : value.toPrecision(value < 1 ? 2 : 3);

/** The median, with the first and third quartile. */
function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const quarter = Math.round((sorted.length - 1) / 4);
  return `${figure(median(values))} (${figure(sorted[quarter])} to ${figure(sorted.at(-1 - quarter))})`;
}

/** Runs each function in turn, `warm` times unmeasured and then `runs` times, and gives each one's results. */
export async function sample({ runs, warm = 1 }, ...sides) {
  // What the set-up wrote must not be flushed in the middle of a run.
  execFileSync('sync');
  const results = sides.map(() => []);
  for (let round = -warm; round < runs; round++) {
    for (const [index, side] of sides.entries()) {
      const result = await side();
      if (round >= 0) results[index].push(result);
    }
  }
  return results;
}

const tables = { times: [], limits: [] };
const verdict = (met) => (met ? 'met' : '**missed**');

function addRow(table, cells) {
  tables[table].push(`| ${cells.join(' | ')} |`);
  console.error(tables[table].at(-1));
}

export function reportTimes(work, peer, target, [ours, theirs]) {
  const ratio = median(ours) / median(theirs);
  addRow('times', [
    work,
    spread(ours),
    peer,
    spread(theirs),
    ratio.toFixed(2),
    target ? `≤ ${target} ${verdict(ratio <= target)}` : '',
  ]);
}

export function reportFigure(what, value, unit, limit) {
  addRow('limits', [what, `${figure(value)} ${unit}`, limit ? `${limit} ${unit} ${verdict(value <= limit)}` : '']);
}

export function printTables() {
  const print = (heading, rows) =>
    rows.length > 0 &&
    console.log(['', `| ${heading.join(' | ')} |`, `|${' --- |'.repeat(heading.length)}`, ...rows].join('\n'));
  print(['Work', 'Ours, ms', 'Peer', 'Peer, ms', 'Ratio', 'Target'], tables.times);
  print(['Figure', 'Measured', 'Limit'], tables.limits);
}
