import { expect, test } from 'vitest';
import { parseProxyHeader } from '../../src/daemon/front/proxy-header.ts';

const v1 = (text) => Buffer.from(`PROXY ${text}\r\n`);

function v2(commandAndFamily, body = '') {
  const length = (body.length / 2).toString(16).padStart(4, '0');
  return Buffer.from(`0d0a0d0a000d0a515549540a${commandAndFamily}${length}${body}`, 'hex');
}

const IPV4 = 'c00002077f0000019c40006e';
const ipv6 = (source) => `${source}${'0'.repeat(31)}19c40006e`;

test.each([
  ['192.0.2.7', v1('TCP4 192.0.2.7 127.0.0.1 40000 110')],
  ['2001:db8::7', v1('TCP6 2001:DB8:0:0::7 ::1 40000 110')],
  ['192.0.2.7', v1('TCP6 ::ffff:192.0.2.7 ::1 40000 110')],
  [undefined, v1('UNKNOWN')],
  [undefined, v1('UNKNOWN ::1 ::1 1 2')],
  ['192.0.2.7', v2('2111', IPV4)],
  ['192.0.2.7', v2('2111', `${IPV4}040003000000`)],
  ['2001:db8::7', v2('2121', ipv6('20010db8000000000000000000000007'))],
  ['192.0.2.7', v2('2121', ipv6('00000000000000000000ffffc0000207'))],
  [undefined, v2('2000')],
  [undefined, v2('2011', IPV4)],
  [undefined, v2('2131', '00'.repeat(216))],
])('header %# names %s, once it is whole', (address, header) => {
  for (let length = 0; length < header.length; length++) {
    expect(parseProxyHeader(header.subarray(0, length))).toBeUndefined();
  }
  expect(parseProxyHeader(Buffer.concat([header, Buffer.from('QUIT\r\n')]))).toEqual({
    length: header.length,
    source: address && { address, port: 40000 },
  });
});

test.each([
  Buffer.from('USER reader\r\n'),
  Buffer.from(`PROXY ${'x'.repeat(101)}`),
  v1('TCP4 ::1 ::1 1 2'),
  v1('TCP6 192.0.2.7 ::1 1 2'),
  v1('TCP4 mail.example.org 127.0.0.1 1 2'),
  v1('TCP0 nothing 127.0.0.1 1 2'),
  v1('TCP4 192.0.2.7'),
  v1(''),
  v2('1111', IPV4),
  v2('2211', IPV4),
  v2('2121', IPV4),
  v2('2111', IPV4.slice(0, 16)),
  v2('2111', '00'.repeat(5000)),
])('bad header %# is refused', (header) => {
  expect(() => parseProxyHeader(header)).toThrow(/PROXY header/);
});
