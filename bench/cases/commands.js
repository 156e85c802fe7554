import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { asMaildrop, quoteFrom, tenfold } from '../rig/mail.js';
import { reportTimes, sample, syncDisk } from '../rig/report.js';

const mhctlIn = (bin) => `${process.execPath} ${bin}/mhctl.js`;
const MHCTL = mhctlIn(path.join(import.meta.dirname, '../../dist/bin'));

/** A new home, and the function that times a shell command there. */
function makeHome(directory) {
  const home = fs.mkdtempSync(`${directory}/commands-`);
  fs.mkdirSync(`${home}/Mail`);
  fs.writeFileSync(`${home}/.mh_profile`, `Path: Mail\nMailDrop: ${home}/drop\nUnseen-Sequence: unseen\n`);
  fs.writeFileSync(`${home}/empty`, '');
  const env = { PATH: process.env.PATH, HOME: home, LANG: 'C.UTF-8', MHPOPDRC: `${home}/empty` };
  function time(line) {
    const start = performance.now();
    execFileSync('sh', ['-c', `{ ${line}; } > output 2> errors`], { cwd: home, env });
    return performance.now() - start;
  }
  return { home, time };
}

async function compareInc({ directory, earlier }, work, switches) {
  const { home, time } = makeHome(directory);
  const quoted = tenfold().map(quoteFrom);
  const maildrop = asMaildrop(quoted);
  let folders = 0;
  const incorporating = (line, exact) => () => {
    const folder = `folder${++folders}`;
    fs.mkdirSync(`${home}/Mail/${folder}`);
    fs.writeFileSync(`${home}/drop`, maildrop);
    syncDisk();
    const ms = time(line.replace('+FOLDER', `+${folder}`));
    assert.equal(fs.readdirSync(`${home}/Mail/${folder}`).filter((name) => /^\d+$/.test(name)).length, quoted.length);
    if (exact)
      assert.ok(quoted.every((bytes, index) => bytes.equals(fs.readFileSync(`${home}/Mail/${folder}/${index + 1}`))));
    return ms;
  };
  const samples = await sample(
    { runs: 3, warm: 0 },
    incorporating(`${MHCTL} inc +FOLDER ${switches}`, true),
    earlier
      ? incorporating(`${mhctlIn(earlier.bin)} inc +FOLDER ${switches}`, true)
      : incorporating(`/usr/bin/mh/inc +FOLDER ${switches}; sync`),
  );
  reportTimes({ work, count: quoted.length, peer: 'nmh', target: 1 }, samples);
}

async function comparePick({ directory, earlier }) {
  const { home, time } = makeHome(directory);
  fs.mkdirSync(`${home}/Mail/inbox`);
  for (const [index, bytes] of tenfold().entries()) fs.writeFileSync(`${home}/Mail/inbox/${index + 1}`, bytes);
  const outputs = new Set();
  const picking = (pick) => () => {
    const ms = time(`${pick} +inbox -from yahoo.com`);
    outputs.add(fs.readFileSync(`${home}/output`, 'utf8'));
    return ms;
  };
  const peer = earlier ? `${mhctlIn(earlier.bin)} pick` : '/usr/bin/mh/pick';
  const samples = await sample({ runs: 9 }, picking(`${MHCTL} pick`), picking(peer));
  assert.equal(outputs.size, 1, 'the two picks disagree');
  reportTimes({ work: '`mhctl pick -from`', count: tenfold().length, peer: 'nmh', target: 0.7 }, samples);
}

export default (rig) => ({
  'inc-listing': () => compareInc(rig, '`mhctl inc`, synced', ''),
  'inc-silent': () => compareInc(rig, '`mhctl inc -silent`, synced', '-silent'),
  pick: () => comparePick(rig),
});
