import fc from 'fast-check';
import { expect, test } from 'vitest';
import { transferDecoder } from '../../src/message/transfer-encoding.ts';
import { cutAt, cuts } from '../support/chunks.js';
import { forAll } from '../support/property.js';

function decode(encoding, text, sizes = []) {
  const decoder = transferDecoder(encoding);
  let decoded = '';
  for (const chunk of cutAt(text, sizes)) decoded += decoder(chunk, false).toString('latin1');
  return decoded + decoder(Buffer.alloc(0), true).toString('latin1');
}

test('base64 may be padded in the middle, unpadded at the end, and hold other characters', () => {
  expect(decode('base64', 'YQ==\r\nY m!M=\nZA')).toBe('abcd');
});

test('quoted-printable joins soft line breaks, and keeps a stray equals sign', () => {
  expect(decode('quoted-printable', 'a=3D=fc=\nb= \r\nc =x =4')).toBe('a=\xfcbc =x =4');
});

test.each(['base64', 'quoted-printable'])('%s is decoded alike wherever the chunks are cut', (encoding) => {
  const texts = fc.string({ unit: fc.constantFrom(...'==4Fx+ \r\n'), size: 'medium' });
  forAll(texts, cuts, (text, sizes) => {
    expect(decode(encoding, text, sizes)).toBe(decode(encoding, text));
  });
});
