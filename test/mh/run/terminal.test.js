// What a command's terminal does to the processes that it leaves behind, and to one that waits for input.
import { describe, expect, test } from 'vitest';
import { NMH, testWith } from '../../support/programs.js';
import { eventually, gate, Site, sink } from '../../support/servers.js';

const letter = 'From: reader@example.org\nTo: friend@example.org\nSubject: hello\n\nHello.\n';

function siteWithSendproc(script) {
  const site = new Site({ profile: 'Draft-Folder: drafts' });
  const sendproc = site.home.script('sendproc', script(site.home));
  site.home.write('.mhpopdrc', `sendproc: ${sendproc}\nsend-timeout: 0\n`);
  return site;
}

describe('what a command starts with &', () => {
  testWith('nmh')("runs on after nmh's send has ended", async () => {
    let later;
    const site = siteWithSendproc((home) => {
      later = gate(home);
      const sendmail = home.script('sendmail', `/bin/cat > ~/queued\n(${later.wait}; /bin/mv ~/queued ~/delivered) &`);
      return `exec ${NMH}/send -nodraftfolder -mts sendmail/pipe -sendmail ${sendmail} "$@"`;
    });
    expect(await (await site.smtp()).submit(letter)).toMatch(/^250/);
    later.open();
    await eventually(() => expect(site.home.read('delivered')).toContain('Hello.'));
  });

  test('can still print, and does not keep the server from stopping', async () => {
    let later;
    const site = siteWithSendproc((home) => {
      later = gate(home);
      return `(${later.wait}; /usr/bin/seq 100000 && : > ~/delivered) &`;
    });
    expect(await (await site.smtp()).submit(letter)).toMatch(/^250/);
    await site.mhsmtpd.stop();
    expect(site.mhsmtpd.log).toMatch(/ info stopped\n/);
    later.open();
    await eventually(() => expect(site.home.exists('delivered')).toBe(true));
  });
});

describe('a command that waits for input', () => {
  const askWithNode = `require('readline').createInterface(process.stdin, process.stdout).question('Really? ', () => {})`;
  test.each([
    ['on standard input', 'printf "Really? "; read answer; exit 0'],
    ['after a whole line', 'echo "Really?"; read answer; exit 0'],
    ['on /dev/tty, deaf to SIGTERM', 'trap "" TERM; printf "Really? " > /dev/tty; read answer < /dev/tty'],
    ['in a line editor', `${process.execPath} -e "${askWithNode}"`],
    ['again after each end of input', 'echo "Really? Say so."; until read answer; do :; done'],
  ])('%s is ended, the client is told, and the draft is kept', async (_how, script) => {
    const site = siteWithSendproc(() => script);
    expect(await (await site.smtp()).submit(letter)).toMatch(/^451 .*Really\?.*waited for input/);
    expect(site.home.messages('drafts')).toEqual([expect.stringContaining('Hello.')]);
  });

  testWith('nmh')("is ended when it is nmh's send -sasl with no .netrc", async () => {
    const next = await sink({ authOptional: false, allowInsecureAuth: true, authMethods: ['PLAIN'] });
    const site = siteWithSendproc(
      () => `exec ${NMH}/send -nodraftfolder -mts smtp -server 127.0.0.1 -port ${next.port} -sasl -notls "$@"`,
    );
    expect(await (await site.smtp()).submit(letter)).toMatch(/^451 .*waited for input/);
    expect(site.home.numbers('drafts')).toEqual([1]);
  });

  test('lets go of the sort lock and of its worker when it is incproc, and the user is told once', async () => {
    const site = new Site();
    const incproc = site.home.script('fetch', 'echo run >> ~/runs; printf "Fetch now? "; read answer');
    site.home.write('.mhpopdrc', `incproc: ${incproc}\ninc-timeout: 1\n`);
    await site.download();
    await site.mhpopd.waitFor(/incproc failed.*Fetch now\?.*waited for input/);
    await eventually(async () => {
      await site.download();
      expect(site.home.read('runs')).toMatch(/^run\nrun\n/);
    });
    await site.mhpopd.stop();
    expect(site.mhpopd.log).toMatch(/ info stopped\n/);
    expect(site.home.messages('inbox')).toEqual([expect.stringMatching(/incproc, asked a question:\s+Fetch now\?/)]);
  });

  test('gets the end of input and runs on, if it has asked nothing', async () => {
    const site = siteWithSendproc(() => '/bin/cat > /dev/null; : > ~/sent');
    expect(await (await site.smtp()).submit(letter)).toMatch(/^250/);
    expect(site.home.exists('sent')).toBe(true);
  });

  test('is told apart from a slow one, even after what looks like a prompt', async () => {
    const site = siteWithSendproc(() => 'printf "Connecting: "; /bin/sleep 4');
    expect(await (await site.smtp()).submit(letter)).toMatch(/^250/);
  });
});
