// The process that faces the network: TLS, and all that comes before login. It has no rights and no stored secret.
import net from 'node:net';
import { becomeUser, forbidNewPrivileges } from '../../system/privileges.ts';
import { BACKLOG } from '../../system/sockets.ts';
import { childLog, linkToSupervisor } from '../child.ts';
import type { FromFront, ListenerRole, ToFront } from '../messages.ts';
import type { Protocol } from './client.ts';
import { Gate } from './gate.ts';
import { Metrics } from './metrics.ts';
import { Reception } from './reception.ts';

export function runFront(program: string, protocol: Protocol): void {
  process.title = `${program}: front`;
  const servers = new Map<string, net.Server>();
  const metrics = new Metrics(program, protocol.counts);
  let stopping = false;

  const link = linkToSupervisor<ToFront, FromFront>({
    orphaned: () => process.exit(0),
    message(message, takeDescriptor) {
      switch (message.type) {
        case 'start':
          if (message.runAs) becomeUser(message.runAs);
          return forbidNewPrivileges();
        case 'configure':
          return reception.configure(message.configuration);
        case 'listen':
          return listen(message.key, message.role, takeDescriptor());
        case 'unlisten':
          servers.get(message.key)?.close();
          return void servers.delete(message.key);
        case 'confirm':
          return link.send({ type: 'ready' });
        case 'verdict':
          return gate.onVerdict(message);
        case 'ended':
          return gate.onEnded(message.id, message.ending);
        case 'workers':
          return metrics.set('workers', message.count);
        case 'stop':
          return stop();
      }
    },
    stop,
  });
  const gate = new Gate(link, metrics);
  const reception = new Reception(protocol, link, gate, metrics);

  function listen(key: string, role: ListenerRole, fd: number | undefined): void {
    if (fd === undefined) throw new Error(`no free descriptor for the listener ${key}`);
    const accept = (socket: net.Socket): void => void reception.accept(socket, role === 'tls');
    // Half-open, so that a client which sends all its commands and closes its side still gets the replies.
    const server =
      role === 'metrics' ? metrics.createServer() : net.createServer({ allowHalfOpen: true, noDelay: true }, accept);
    server.on('error', (error) => childLog(link, 0).error('cannot accept a connection', { reason: error.message }));
    // Node's own default would shorten the backlog that the supervisor set.
    servers.set(key, server.listen({ fd }, BACKLOG));
  }

  // The process ends by itself when the last reply is out.
  function stop(): void {
    if (stopping) return;
    stopping = true;
    for (const server of servers.values()) server.close();
    void reception.stop().then(() => link.unref());
  }
}
