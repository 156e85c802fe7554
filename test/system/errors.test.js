// Node has no name for some of Linux's errors, and a comparison with such a name would never be true.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { build } from 'esbuild';
import { expect, onTestFinished, vi } from 'vitest';
import { errorCode, errorMessage, systemError } from '../../src/system/errors.ts';
import { appendWhole } from '../../src/system/files.ts';
import { Faults } from '../support/faults.js';
import { message, scratch } from '../support/home.js';
import { ROOT, testWith } from '../support/programs.js';
import { PASSWORD, Site } from '../support/servers.js';

const test = testWith('gcc');

/** Each error of this machine's C library, by name. */
function errorNumbers() {
  const macros = execFileSync('gcc', ['-E', '-dM', '-'], { input: '#include <errno.h>\n', encoding: 'utf8' });
  const values = Object.fromEntries([...macros.matchAll(/^#define (E\w+) (\w+)$/gm)].map((match) => match.slice(1)));
  return new Map(Object.entries(values).map(([name, value]) => [name, Number(values[value] ?? value)]));
}

/** The lines of src, without comments. */
function sourceLines() {
  return fs
    .readdirSync(`${ROOT}/src`, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      fs
        .readFileSync(`${ROOT}/src/${file}`, 'utf8')
        .split('\n')
        .filter((text) => !/^\s*(\/\/|\/?\*)/.test(text))
        .map((text) => ({ file, text })),
    );
}

test('each error that the source names has that name when a call fails with it, in node:fs and in libc', async () => {
  const numbers = errorNumbers();
  const words = sourceLines().flatMap(({ text }) => text.match(/(?<!errno\.)(\b|(?<=\\b))E[A-Z0-9]+\b/g) ?? []);
  const names = [...new Set(words)].filter((name) => numbers.has(name) && name !== 'EINTR');
  expect(names).toEqual(expect.arrayContaining(['ENOENT', 'EDQUOT', 'ESTALE', 'ETOOMANYREFS']));

  const faults = new Faults();
  const directory = scratch();
  const contents = `
    import fs from 'node:fs';
    import { errorCode, errorMessage } from './src/system/errors.ts';
    import { declareAsync } from './src/system/libc.ts';
    const fd = fs.openSync(process.argv[2], 'w');
    const calls = [
      async () => fs.writeSync(fd, Buffer.from('x')),
      () => fs.promises.writeFile(process.argv[2], 'x'),
      () => declareAsync('int syncfs(int)')(fd),
    ];
    const seen = [];
    for (const number of ${JSON.stringify(names.map((name) => numbers.get(name)))}) {
      for (const file of ${JSON.stringify(['write', 'syncfs'].map((call) => faults.switchFile(call)))})
        fs.writeFileSync(file, number + ' ' + process.argv[2]);
      for (const call of calls) seen.push(await call().catch((error) => [errorCode(error), errorMessage(error).split(':')[0]]));
    }
    console.log(JSON.stringify(seen));`;
  const outfile = path.join(directory, 'probe.mjs');
  fs.symlinkSync(`${ROOT}/node_modules`, path.join(directory, 'node_modules'));
  await build({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    packages: 'external',
    outfile,
  });
  const seen = execFileSync(process.execPath, [outfile, path.join(directory, 'file')], {
    env: { LD_PRELOAD: faults.library },
  });
  expect(JSON.parse(seen)).toEqual(names.flatMap((name) => Array(3).fill([name, name])));
});

test('no error that Node leaves unnamed is compared with `error.code`, which errorCode mends', () => {
  const direct = /\.code\b.*'(EDQUOT|ESTALE|ENOLCK|ETOOMANYREFS)'|'(EDQUOT|ESTALE|ENOLCK|ETOOMANYREFS)'.*\.code\b/;
  expect(sourceLines().filter(({ text }) => direct.test(text))).toEqual([]);
});

test('a write that fails keeps its error when the closing of its file fails too', () => {
  const file = path.join(scratch(), 'file');
  fs.writeFileSync(file, '');
  const { closeSync } = fs;
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(fs, 'writeSync').mockImplementationOnce(() => {
    throw systemError(os.constants.errno.EDQUOT, 'write');
  });
  vi.spyOn(fs, 'closeSync').mockImplementationOnce((fd) => {
    closeSync(fd);
    throw systemError(os.constants.errno.EIO, 'close');
  });
  expect(() => appendWhole(file, 0, Buffer.from('x'))).toThrow(
    expect.toSatisfy((error) => errorCode(error) === 'EDQUOT' && errorMessage(error).includes('quota')),
  );
});

async function start(program, options) {
  const site = new Site(options);
  const faults = new Faults();
  await site.start(program, [], faults.serverOptions);
  return { site, faults, errno: errorNumbers() };
}

test('a user over quota makes room at QUIT, as on a full disk', async () => {
  const { site, faults, errno } = await start('mhpopd', { rc: 'rmmproc: builtin -unlink' });
  site.home.fill('inbox', [message('one'), message('two')]);
  const client = await site.pop3();
  faults.set('write', errno.get('EDQUOT'), site.home.directory);
  await client.send('DELE 1');
  expect(await client.quit()).toBe('+OK bye');
  expect(site.home.messages('inbox')).toEqual([message('two')]);
});

test('a user over quota gets 452 for a submission', async () => {
  const { site, faults, errno } = await start('mhsmtpd', { profile: 'Draft-Folder: drafts', rc: 'sendproc:' });
  const client = await site.smtp();
  faults.set('write', errno.get('EDQUOT'), site.home.directory);
  expect(await client.submit(message('one'))).toMatch(/^452 4.3.1 /);
  faults.clear('write');
  expect(await client.submit(message('one'))).toMatch(/^250/);
});

for (const file of ['.mhpopdpass', '.mh_profile']) {
  test(`a stale NFS handle on ${file} defers the login, and is no wrong password`, async () => {
    const { site, faults, errno } = await start('mhpopd');
    faults.set('read', errno.get('ESTALE'), site.home.path(file));
    const reply = await (await site.connectPop3()).login('reader', PASSWORD);
    expect(reply).toBe('-ERR [SYS/TEMP] cannot log you in now; try again later');
    await site.mhpopd.waitFor(/login deferred .*ESTALE: stale file handle/);
  });
}

test('a socket that cannot be passed on for a moment is passed on later', async () => {
  const { site, faults, errno } = await start('mhpopd');
  faults.set('sendmsg', errno.get('ETOOMANYREFS'));
  expect(await site.download()).toEqual([]);
  expect(faults.isSet('sendmsg')).toBe(false);
});
