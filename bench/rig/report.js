// Takes samples in turn, and prints the tables of docs/performance.md.
import { execFileSync } from 'node:child_process';
import os from 'node:os';
import { options } from './options.js';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const grouped = (value) => Math.round(value).toLocaleString('en');
const figure = (value) => (value >= 99.95 ? grouped(value) : value.toPrecision(Math.abs(value) < 1 ? 2 : 3));

/** The median, and half the distance between the quartiles. */
function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const quarter = Math.floor(sorted.length / 4);
  const distance = sorted.at(-1 - quarter) - sorted[quarter];
  return `${figure(median(values))} ±${Math.round((50 * distance) / median(values))}%`;
}

export const syncDisk = () => execFileSync('sync', ['-f', os.tmpdir()]);

/** Runs each function in turn, `warm` times unmeasured and then `runs` times, and gives each one's results. */
export async function sample({ runs, warm = 1 }, ...sides) {
  // What the set-up wrote must not be flushed in the middle of a run.
  syncDisk();
  const results = sides.map(() => []);
  for (let round = -warm; round < (options.runs ?? runs); round++) {
    for (const [index, side] of sides.entries()) {
      const result = await side();
      if (round >= 0) results[index].push(result);
    }
  }
  return results;
}

const BESIDE_DOVECOT = ['Work', 'Messages', 'Ours, ms', 'Dovecot, ms', 'Ratio', 'Target'];
const BESIDE_EARLIER = `Beside ${options.beside}`;
const HEADINGS = {
  [BESIDE_EARLIER]: ['Work', 'Messages', 'Now, ms', 'Then, ms', 'Ratio'],
  IMAP: BESIDE_DOVECOT,
  POP3: BESIDE_DOVECOT,
  'Other peers': ['Work', 'Messages', 'Ours, ms', 'Peer', 'Peer, ms', 'Ratio', 'Target'],
  'Ten times the messages': ['Work', '6,046, ms', '60,460, ms', 'Times', 'Limit'],
  'Memory and other limits': ['Figure', 'Measured', 'Limit'],
};
const MAX_GROWTH = 12;
const tables = new Map(Object.keys(HEADINGS).map((title) => [title, []]));
const verdict = (value, limit) => (value <= limit ? 'met' : '**missed**');

function addRow(table, cells) {
  tables.get(table).push(cells);
  console.error(cells.join(' | '));
}

/** `table` is IMAP or POP3 where the peer is Dovecot. Any other `peer` is named. */
export function reportTimes({ table = 'Other peers', work, count, peer, target }, [ours, theirs]) {
  const ratio = median(ours) / median(theirs);
  if (options.beside) {
    addRow(BESIDE_EARLIER, [work, grouped(count), spread(ours), spread(theirs), ratio.toFixed(2)]);
    return;
  }
  const times = [spread(ours), ...(peer ? [peer] : []), spread(theirs)];
  addRow(table, [
    work,
    grouped(count),
    ...times,
    ratio.toFixed(2),
    target ? `${target} ${verdict(ratio, target)}` : '',
  ]);
}

export function reportGrowth(work, small, big) {
  const limit = `${MAX_GROWTH} ${verdict(big / small, MAX_GROWTH)}`;
  addRow('Ten times the messages', [work, figure(small), figure(big), (big / small).toFixed(1), limit]);
}

export function reportFigure(what, value, unit, limit) {
  const limitCell = limit ? `${Number(figure(limit))} ${unit} ${verdict(value, limit)}` : '';
  addRow('Memory and other limits', [what, `${figure(value)} ${unit}`, limitCell]);
}

export function printTables() {
  for (const [title, rows] of tables) {
    if (rows.length === 0) continue;
    const heading = HEADINGS[title];
    const widths = heading.map((name, column) => Math.max(name.length, ...rows.map((row) => row[column].length)));
    const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
    const rule = widths.map((width) => '-'.repeat(width));
    console.log(`\n### ${title}\n\n${[heading, rule, ...rows].map(line).join('\n')}`);
  }
}
