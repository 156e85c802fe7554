import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { makeCertificate } from '../../src/mhctl/init/certificate.ts';
import { run, runOurs, testWith } from '../support/programs.js';
import { readDrawnCode } from '../support/qr-code.js';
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
  expect(stdout).toMatch(/self-signed.*\n.*choose the STARTTLS ports/);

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

testWith('openssl', 'python3')('IMAP comes first in every format once the server file gives it a port', async () => {
  const site = new Site();
  site.configure(`${(await site.certificate()).settings}${PORTS}imapport: 143\nimapsport: 993\n`);
  const { stdout } = await clientConfig(site, 'reader', '-o', site.path('out'));
  expect(stdout).toMatch(/\(IMAP\)\n.*\n.*993 with SSL\/TLS, or 143 with STARTTLS\n.*\n\n.*\(POP3\)\n/);
  const [, servers, profile] = await parsed(site);
  expect(servers.map(([, type, , port]) => `${type} ${port}`)).toEqual([
    'imap 993',
    'imap 143',
    'pop3 110',
    'smtp 587',
  ]);
  expect(profile.PayloadContent[1]).toMatchObject({
    EmailAccountType: 'EmailTypeIMAP',
    IncomingMailServerPortNumber: 993,
  });
  expect(fs.readFileSync(site.path('out/srv.zone'), 'utf8')).toBe(
    `_imaps._tcp.mail.example.org. 3600 IN SRV 0 1 993 mail.example.org.
_imap._tcp.mail.example.org. 3600 IN SRV 10 1 143 mail.example.org.
_pop3._tcp.mail.example.org. 3600 IN SRV 20 1 110 mail.example.org.
_submission._tcp.mail.example.org. 3600 IN SRV 0 1 587 mail.example.org.
`,
  );
  const code = JSON.parse(readDrawnCode((await clientConfig(site, 'reader', '--qr')).stdout));
  expect(code[2]).toEqual([0, 'mail.example.org', 993, 3, 1, 'reader']);
});

test('a server file from before IMAP offers none, and one with IMAP alone offers no POP3', async () => {
  const site = new Site({ settings: 'imapport: 143\nsmtpport: 587\n' });
  const protocols = async () => (await clientConfig(site, 'reader')).stdout.match(/IMAP|POP3|SMTP/g);
  expect(await protocols()).toEqual(['IMAP', 'SMTP']);
  fs.writeFileSync(site.serverFile, `accounts: ${site.path('accounts')}\n${PORTS}`);
  expect(await protocols()).toEqual(['POP3', 'POP3', 'SMTP']);
});

test('wherever POP3 is offered, Thunderbird is kept from deleting mail after 14 days', async () => {
  const site = new Site({ settings: PORTS });
  expect((await clientConfig(site, 'reader')).stdout).toContain('clear "For at most 14 days"');
  const { stdout } = await clientConfig(site, 'reader', '--format', 'autoconfig');
  expect(stdout).toMatch(/<pop3>\s*<leaveMessagesOnServer>true<.*\s*<daysToLeaveMessagesOnServer>0<.*\s*<\/pop3>/);
});

/** A site with a certificate as init makes it. */
async function siteWithAuthority(names = ['mail.example.org']) {
  const site = new Site();
  const made = await makeCertificate(names);
  fs.writeFileSync(site.path('cert.pem'), made.cert);
  fs.writeFileSync(site.path('key.pem'), made.key);
  site.configure(`${PORTS}tls-cert: ${site.path('cert.pem')}\ntls-key: ${site.path('key.pem')}`);
  return { site, ...made };
}

testWith('python3')("a client is given the authority of init's certificate, and never an outdated one", async () => {
  const { site, authority } = await siteWithAuthority();
  const beside = site.path('authority.crt');
  fs.writeFileSync(beside, (await makeCertificate(['mail.example.org'])).authority);
  const { stdout } = await clientConfig(site, 'reader', '-o', site.path('out'));
  expect(stdout).toContain('1. Run this command again with "-o DIRECTORY"');
  expect(fs.readFileSync(site.path('out/authority.crt'), 'utf8')).toBe(authority);
  const [, , profile] = await parsed(site);
  expect(profile.PayloadContent[0].PayloadContent).toBe(new X509Certificate(authority).raw.toString('hex'));

  expect((await clientConfig(site, 'reader', '--format', 'authority')).stdout).toBe(authority);

  fs.writeFileSync(beside, authority);
  expect((await clientConfig(site, 'reader')).stdout).toContain(`1. Copy ${beside} to the device.`);
});

test('nothing is to be imported for a chain that ends in a public authority, or in none', async () => {
  const { site, cert, authority } = await siteWithAuthority();
  for (const end of [rootCertificates[0], '']) {
    fs.writeFileSync(site.path('cert.pem'), cert.replace(authority, end));
    const { stdout } = await clientConfig(site, 'reader', '-o', site.path('out'));
    expect(stdout).toContain('SHA-256');
    expect(stdout).not.toMatch(/authority|self-signed/);
    expect(fs.readFileSync(site.path('out/reader.mobileconfig'), 'utf8')).not.toContain('security.root');
  }
});

const LONG_NAME = `${'a'.repeat(50)}.department.example.org`;

testWith('openssl')("init's authority vouches for the names given, and can for no others", async () => {
  for (const first of ['mail.example.org.', 'my_host', '192.0.2.7', LONG_NAME]) {
    const { site, authority } = await siteWithAuthority([first, 'localhost', '::1']);
    const name = first.replace(/\.$/, '');
    const isAddress = /^\d/.test(name);
    const check = ['-x509_strict', '-purpose', 'sslserver', isAddress ? '-verify_ip' : '-verify_hostname', name];
    fs.writeFileSync(site.path('authority.crt'), authority);
    const verified = await run('openssl', ['verify', ...check, '-CAfile', 'authority.crt', 'cert.pem'], {
      cwd: site.directory,
    });
    expect(verified.stdout + verified.stderr).toBe('cert.pem: OK\n');

    const shown = await run('openssl', ['x509', '-noout', '-ext', 'nameConstraints'], { input: authority });
    expect(shown.stdout.trim().split(/\s*\n\s*/)).toEqual([
      'X509v3 Name Constraints: critical',
      'Permitted:',
      isAddress ? `IP:${name}/255.255.255.255` : `DNS:${name}`,
      'DNS:localhost',
      `IP:0:0:0:0:0:0:0:1/${Array(8).fill('FFFF').join(':')}`,
    ]);
  }
});

test('the QR code holds the account, in ASCII where the format demands it, and no password', async () => {
  const profile = 'Local-Mailbox: "Zoë \\"Z\\" Reader" <zoe@bücher.example.org>\n';
  const site = new Site({ profile, settings: `${PORTS}plaintext-auth: never\n` });
  const { stdout } = await clientConfig(site, 'reader', '--qr');
  const server = (protocol, port) => [protocol, 'mail.example.org', port, 0, 2, 'reader'];
  const identity = ['zoe@xn--bcher-kva.example.org', 'Zoë "Z" Reader'];
  expect(JSON.parse(readDrawnCode(stdout))).toEqual([1, [1, 1], server(1, 110), [[server(0, 587), identity]]]);

  const refused = await clientConfig(site, 'reader', '--qr', '--address', 'zoë@example.org');
  expect(refused).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('only an ASCII address') });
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
