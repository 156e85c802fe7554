// The two forms of password file that mhpasswd writes.
import path from 'node:path';
import { expect } from 'vitest';
import { run } from '../../support/programs.js';

const PASSWORD = 'old pässword';
const FORMS = { plain: [], scrypt: ['--hash'] };

/** The status of a POP3 login with the right password and a wrong one, for each form. */
async function tryLogins(site, bin) {
  const statuses = {};
  for (const form of Object.keys(FORMS)) {
    site.home.write('.mhpopdpass', site.home.read(`passwords/${form}`));
    const server = await site.start('mhpopd', [], { bin });
    statuses[form] = [];
    for (const password of [PASSWORD, 'old password']) {
      const client = await site.connectPop3();
      statuses[form].push((await client.login('reader', password)).split(' ')[0]);
      await client.quit();
    }
    await server.stop();
  }
  return statuses;
}

export default {
  claim: 'the password files let in the right password only',
  directory: 'passwords',

  async write(site, bin) {
    const { home } = site;
    home.write('.mhpopdrc', 'incproc:\n');
    for (const [form, options] of Object.entries(FORMS)) {
      const args = [path.join(bin, 'mhpasswd.js'), '-s', site.serverFile, ...options];
      const { status, stderr } = await run(process.execPath, args, { env: home.env(), input: `${PASSWORD}\n` });
      expect(status, stderr).toBe(0);
      home.write(`passwords/${form}`, home.read('.mhpopdpass'));
    }
    return tryLogins(site, bin);
  },

  async check(site, answers) {
    site.home.write('.mhpopdrc', 'incproc:\n');
    for (const form of Object.keys(FORMS)) {
      expect(site.home.read(`passwords/${form}`)).toMatch(new RegExp(`^mhpopd-password 1\n${form} `));
      expect(answers[form]).toEqual(['+OK', '-ERR']);
    }
    expect(await tryLogins(site)).toEqual(answers);
  },
};
