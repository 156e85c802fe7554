// The floor: a process that answers with the same bytes from memory, and has no users, files or checks.
import net from 'node:net';
import { corpus, onTheWire, wireSize } from './mail.js';

const listing = (column) =>
  Buffer.from(`+OK\r\n${corpus.map((bytes, index) => `${index + 1} ${column(bytes, index)}\r\n`).join('')}.\r\n`);
const replies = new Map([
  ['STAT', `+OK ${corpus.length} ${corpus.reduce((sum, bytes) => sum + wireSize(bytes), 0)}\r\n`],
  ['LIST', listing(wireSize)],
  ['UIDL', listing((_, index) => String(index).padStart(32, '0'))],
  ...corpus.map((bytes, index) => [`RETR ${index + 1}`, Buffer.concat([Buffer.from('+OK\r\n'), onTheWire(bytes)])]),
]);

const server = net.createServer({ noDelay: true }, (socket) => {
  let partial = '';
  socket.on('error', () => {}).write('+OK\r\n');
  socket.on('data', (chunk) => {
    const lines = (partial + chunk).split('\r\n');
    partial = lines.pop();
    socket.cork();
    for (const line of lines) socket.write(replies.get(line) ?? '+OK\r\n');
    if (lines.at(-1) === 'QUIT') socket.end();
    else socket.uncork();
  });
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
