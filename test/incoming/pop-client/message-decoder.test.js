import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MessageDecoder } from '../../../src/incoming/pop-client/message-decoder.ts';
import { cutAt, cuts } from '../../support/chunks.js';
import { forAll } from '../../support/property.js';

function decode(wire, sizes = []) {
  const decoder = new MessageDecoder();
  let [message, after] = ['', undefined];
  for (const chunk of cutAt(wire, sizes)) {
    const { text, rest } = after === undefined ? decoder.push(chunk) : { text: Buffer.alloc(0), rest: chunk };
    message += text.toString('latin1');
    if (rest) after = (after ?? '') + rest.toString('latin1');
  }
  return { message, after };
}

test('any lines, cut anywhere, come back as they were, and the next reply is left', () => {
  const line = fc.array(fc.constantFrom('.', '\r', 'a', '\0', '\xff'), { maxLength: 4 }).map((chars) => chars.join(''));
  forAll(fc.array(line), cuts, (lines, sizes) => {
    const wire = lines.map((text) => `${text.replace(/^\./, '..')}\r\n`).join('');
    const message = lines.map((text) => `${text}\n`).join('');
    expect(decode(`${wire}.\r\n+OK next`, sizes)).toEqual({ message, after: '+OK next' });
  });
});

test('a dot between bare line feeds does not end the message', () => {
  expect(decode('a\n.\n+OK\n.\r\nb\r\n.\r\n')).toEqual({ message: 'a\n.\n+OK\n.\nb\n', after: '' });
});
