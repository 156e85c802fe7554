import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { run, runOurs, testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';

const PORTS = 'pop3port: 110\nsmtpport: 587\n';
const clientConfig = (site, ...args) => runOurs('mhctl', ['client-config', '-s', site.serverFile, ...args]);

// Python's own parsers read the files.
const PARSE = `
import json, plistlib, sys, xml.etree.ElementTree as tree
provider = tree.parse(sys.argv[1]).getroot().find('emailProvider')
servers = [[each.tag, each.get('type')] + [field.text for field in each if len(field) == 0] for each in provider if len(each)]
profile = plistlib.load(open(sys.argv[2], 'rb'))
print(json.dumps([provider.findtext('domain'), servers, profile], default=bytes.hex))`;

async function parsed(site) {
  const files = ['config-v1.1.xml', 'reader.mobileconfig'].map((name) => site.path(`out/${name}`));
  const { stdout, stderr } = await run('python3', ['-c', PARSE, ...files]);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

testWith('openssl', 'python3')('it prints the settings and fingerprint, and writes the three files', async () => {
  const site = new Site({ profile: 'Local-Mailbox: "R. @ Home" <reader@example.org>\n' });
  const { settings, cert, certFile } = await site.certificate();
  site.configure(`${settings}${PORTS}pop3sport: 995\nsmtpsport: 465\n`);
  const { stdout } = await clientConfig(site, 'reader', '-o', site.path('out'));
  const openssl = await run('openssl', ['x509', '-noout', '-fingerprint', '-sha256', '-in', certFile]);
  expect(stdout).toContain(`SHA-256         ${openssl.stdout.split('=')[1]}`);
  expect(stdout).toMatch(/Address +reader@example.org\n +User name +reader\n/);
  expect(stdout).toContain('995 with SSL/TLS, or 110 with STARTTLS');

  const [domain, servers, profile] = await parsed(site);
  const login = ['%EMAILLOCALPART%', 'password-cleartext'];
  expect([domain, ...servers]).toEqual([
    'example.org',
    ['incomingServer', 'pop3', 'mail.example.org', '995', 'SSL', ...login],
    ['incomingServer', 'pop3', 'mail.example.org', '110', 'STARTTLS', ...login],
    ['outgoingServer', 'smtp', 'mail.example.org', '465', 'SSL', ...login],
    ['outgoingServer', 'smtp', 'mail.example.org', '587', 'STARTTLS', ...login],
  ]);
  expect(profile.PayloadContent).toMatchObject([
    { PayloadType: 'com.apple.security.root', PayloadContent: new X509Certificate(cert).raw.toString('hex') },
    {
      PayloadType: 'com.apple.mail.managed',
      EmailAccountType: 'EmailTypePOP',
      IncomingMailServerPortNumber: 995,
      IncomingMailServerUseSSL: true,
      OutgoingMailServerPortNumber: 465,
      OutgoingMailServerUsername: 'reader',
    },
  ]);
  expect(new Set([profile, ...profile.PayloadContent].map((each) => each.PayloadUUID)).size).toBe(3);
  expect(fs.readFileSync(site.path('out/srv.zone'), 'utf8')).toBe(
    `_pop3s._tcp.example.org. 3600 IN SRV 0 1 995 mail.example.org.
_pop3._tcp.example.org. 3600 IN SRV 10 1 110 mail.example.org.
_submissions._tcp.example.org. 3600 IN SRV 0 1 465 mail.example.org.
_submission._tcp.example.org. 3600 IN SRV 10 1 587 mail.example.org.
`,
  );
  const printed = await clientConfig(site, 'reader', '--format', 'mobileconfig');
  expect(printed.stdout).toBe(fs.readFileSync(site.path('out/reader.mobileconfig'), 'utf8'));
});

testWith('python3')('without TLS it names the login that the server allows, and an address stays text', async () => {
  const site = new Site({ settings: `${PORTS}plaintext-auth: never\n` });
  await clientConfig(site, 'reader', '--address', 'r&d<"@example.org', '--host', '192.0.2.7', '-o', site.path('out'));
  const [, servers, profile] = await parsed(site);
  expect(servers[0]).toEqual(['incomingServer', 'pop3', '192.0.2.7', '110', 'plain', 'reader', 'password-encrypted']);
  expect(profile.PayloadContent).toMatchObject([
    {
      EmailAddress: 'r&d<"@example.org',
      IncomingMailServerUseSSL: false,
      IncomingMailServerAuthentication: 'EmailAuthCRAMMD5',
    },
  ]);
  expect(fs.readFileSync(site.path('out/srv.zone'), 'utf8')).toMatch(/^; .*host name.*\n$/);
});

test('it refuses what no client could use', async () => {
  const site = new Site();
  for (const [args, complaint] of [
    [['no-such-user'], 'there is no account'],
    [['reader', '--address', 'reader'], 'is not a mail address'],
    [['reader', '--host', 'a b'], '--host: expected'],
    [['reader'], 'mhpopd has no fixed port'],
  ]) {
    expect(await clientConfig(site, ...args)).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringContaining(complaint),
    });
  }
});
