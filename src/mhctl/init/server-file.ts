// The text of a new server file.

import fs from 'node:fs';
import path from 'node:path';
import { DEFAULT_SERVER_FILE } from '../../config/server-config.ts';
import { SETTINGS } from '../../config/settings.ts';
import { SERVICES, USUAL_PROGRAMS } from '../../daemon/services.ts';
import { bindEndpoint } from '../../daemon/supervisor/listeners.ts';
import { errorCode } from '../../system/errors.ts';
import { isRoot } from '../places.ts';
import type { Given } from './options.ts';

const USER_PORT_OFFSET = 1000;

/** Where the certificate that init makes belongs. */
export function ownCertificateFiles(serverFile: string): { tlsCert: string; tlsKey: string } {
  const directory = serverFile === DEFAULT_SERVER_FILE ? '/etc/mhpopd' : path.dirname(serverFile);
  return { tlsCert: path.join(directory, 'cert.pem'), tlsKey: path.join(directory, 'key.pem') };
}

function isInUse(port: number, listen: string | undefined): boolean {
  return ((listen && SETTINGS.listen.type.parse(listen)) || ['*']).some((address) => {
    try {
      fs.closeSync(bindEndpoint('mhpopd', { role: 'plain', address, port }));
      return false;
    } catch (error) {
      return errorCode(error) === 'EADDRINUSE';
    }
  });
}

/** An ordinary user gets the next free ports, since others on the machine may run their own servers. */
function choosePorts(given: Given): Record<string, string> {
  const ports: Record<string, string> = {};
  const wanted = USUAL_PROGRAMS.map((program) => SERVICES[program]).flatMap(({ portSettings, standardPorts }) =>
    (['plain', 'tls'] as const).map((role) => ({ name: portSettings[role], standard: standardPorts[role] })),
  );
  for (const { name, standard } of wanted) {
    let port = standard + (isRoot() ? 0 : USER_PORT_OFFSET);
    const isChosen = (): boolean => [...Object.values(ports), ...Object.values(given)].includes(String(port));
    while (given[name] === undefined && !isRoot() && (isChosen() || isInUse(port, given.listen))) port++;
    ports[name] = given[name] ?? String(port);
  }
  return ports;
}

/** `given` has the host name. `mh` holds the settings that the MH installation needs. */
export function composeServerFile(file: string, given: Given, mh: Record<string, string>, runAs?: string): string {
  const { tlsCert, tlsKey } = { ...ownCertificateFiles(file), ...given };
  const relayNeedsBuiltIn = given.relay !== undefined && (mh['mh-Path'] ?? 'builtin') !== 'builtin';
  const sections: [comment: string, entries: Record<string, string | undefined>][] = [
    ['The name that clients connect to.', { hostname: given.hostname, listen: given.listen }],
    ['pop3port and smtpport offer STLS and STARTTLS. The other two speak TLS from the first byte.', choosePorts(given)],
    ['A reload takes up a renewed certificate.', { 'tls-cert': tlsCert, 'tls-key': tlsKey }],
    ['The account of the processes that face the network.', { 'run-as': runAs }],
    ["Accounts outside the system's.", { accounts: given.accounts }],
    ['The directory of the pid files.', { 'home-piddir': isRoot() ? undefined : '.local/state/mhpopd' }],
    ['The MH commands.', mh],
    ['Where outgoing mail goes.', { relay: given.relay, sendproc: relayNeedsBuiltIn ? 'builtin' : undefined }],
    ['Each user keeps a copy of the mail that they send in this folder.', { 'sent-folder': 'outbox' }],
    ['Seconds that a client may be idle. RFC 1939 asks for ten minutes at least.', { timeout: '600' }],
    [
      "New mail is closed to other users, unless a user's profile says otherwise.",
      { 'Msg-Protect': '600', 'Folder-Protect': '700' },
    ],
  ];
  const blocks = sections.flatMap(([comment, entries]) => {
    const lines = Object.entries(entries).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}: ${value}\n`,
    );
    return lines.length === 0 ? [] : `# ${comment}\n${lines.join('')}`;
  });
  const heading = '# The settings of mhpopd and mhsmtpd. See mhpopdrc(5), and run "mhctl check" after a change.\n';
  return [heading, ...blocks].join('\n');
}
