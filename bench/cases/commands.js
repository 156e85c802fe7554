import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { tenfold } from '../rig/mail.js';
import { reportTimes, sample } from '../rig/report.js';

const MHCTL = `${process.execPath} ${path.join(import.meta.dirname, '../../dist/bin/mhctl.js')}`;

export default async function ({ directory }) {
  const home = `${directory}/commands`;
  fs.mkdirSync(`${home}/Mail`, { recursive: true });
  fs.writeFileSync(`${home}/.mh_profile`, `Path: Mail\nMailDrop: ${home}/drop\nUnseen-Sequence: unseen\n`);
  fs.writeFileSync(`${home}/empty`, '');
  const env = { PATH: process.env.PATH, HOME: home, LANG: 'C.UTF-8', MHPOPDRC: `${home}/empty` };
  function time(line) {
    const start = performance.now();
    execFileSync('sh', ['-c', `{ ${line}; } > output 2> errors`], { cwd: home, env });
    return performance.now() - start;
  }

  const quoted = tenfold().map((bytes) =>
    Buffer.from(bytes.toString('latin1').replaceAll('\nFrom ', '\n>From '), 'latin1'),
  );
  const delimiter = Buffer.from('From sender@example.org Thu Jan  1 00:00:00 2026\n');
  const maildrop = Buffer.concat(quoted.flatMap((bytes) => [delimiter, bytes, Buffer.of(10)]));
  let folders = 0;
  const incorporating = (line, exact) => () => {
    const folder = `folder${++folders}`;
    fs.mkdirSync(`${home}/Mail/${folder}`);
    fs.writeFileSync(`${home}/drop`, maildrop);
    execFileSync('sync');
    const ms = time(line.replace('+FOLDER', `+${folder}`));
    assert.equal(fs.readdirSync(`${home}/Mail/${folder}`).filter((name) => /^\d+$/.test(name)).length, quoted.length);
    if (exact)
      assert.ok(quoted.every((bytes, index) => bytes.equals(fs.readFileSync(`${home}/Mail/${folder}/${index + 1}`))));
    return ms;
  };
  const inc = (switches) =>
    sample(
      { runs: 5, warm: 0 },
      incorporating(`${MHCTL} inc +FOLDER ${switches}`, true),
      incorporating(`/usr/bin/mh/inc +FOLDER ${switches}; sync`),
    );
  reportTimes('`mhctl inc` of 60,460 messages, synced', 'nmh `inc`, `sync`', 1, await inc(''));
  reportTimes('The same with `-silent`', 'nmh `inc`, `sync`', 1, await inc('-silent'));

  const outputs = new Set();
  const picking = (pick) => () => {
    const ms = time(`${pick} +folder1 -from yahoo.com`);
    outputs.add(fs.readFileSync(`${home}/output`, 'utf8'));
    return ms;
  };
  const picks = await sample({ runs: 15 }, picking(`${MHCTL} pick`), picking('/usr/bin/mh/pick'));
  assert.equal(outputs.size, 1, 'the two picks disagree');
  reportTimes('`mhctl pick -from` over 60,460 messages', 'nmh `pick`', 1, picks);
}
