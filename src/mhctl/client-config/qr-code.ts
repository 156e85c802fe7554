// The QR code from which Thunderbird for Android imports an account. It holds no password: the app asks for it.
// The format is version 1 of feature/migration/qrcode/qr-code-format.md in the app's source.
import { domainToASCII } from 'node:url';
import { renderUnicodeCompact } from 'uqr';
import { domainOf, type MailAccount, type Service } from './mail-account.ts';

const FORMAT_VERSION = 1;
const FIRST_OF_ONE_CODE = [1, 1];
const PROTOCOLS: Record<Service['protocol'], number> = { imap: 0, pop3: 1, smtp: 0 };
const SECURITY: Record<Service['security'], number> = { none: 0, starttls: 2, tls: 3 };
const AUTHENTICATION: Record<Service['login'], number> = { password: 1, 'cram-md5': 2, apop: 2 };

/** ISO 18004 asks for a light margin of four modules. */
const MARGIN = 4;
const WHITE_ON_BLACK = '\x1b[97;40m';
const USUAL_COLOURS = '\x1b[0m';

/** The block characters are the light modules. `inColour` keeps them light on a terminal with dark text. */
export function qrCode(account: MailAccount, inColour: boolean): string {
  const lines = renderUnicodeCompact(payload(account), { border: MARGIN }).split('\n');
  return lines.map((line) => `${inColour ? WHITE_ON_BLACK + line + USUAL_COLOURS : line}\n`).join('');
}

function payload(account: MailAccount): string {
  const { host, user, fullName, incoming, outgoing } = account;
  const server = ({ protocol, port, security, login }: Service): (string | number)[] => [
    PROTOCOLS[protocol],
    host,
    port,
    SECURITY[security],
    AUTHENTICATION[login],
    user,
  ];
  const identity = [asciiAddress(account), fullName];
  return JSON.stringify([FORMAT_VERSION, FIRST_OF_ONE_CODE, server(incoming[0]), [[server(outgoing[0]), identity]]]);
}

function asciiAddress(account: MailAccount): string {
  const localPart = account.address.slice(0, account.address.lastIndexOf('@'));
  const address = `${localPart}@${domainToASCII(domainOf(account))}`;
  if (!/^[!-~]+@[!-~]+$/.test(address)) {
    throw new Error(`the QR code can hold only an ASCII address, not "${account.address}"; give one with --address`);
  }
  return address;
}
