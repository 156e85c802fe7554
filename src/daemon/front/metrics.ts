// Counters in Prometheus's text format.
import http from 'node:http';

const METRICS = {
  connections_total: ['counter', 'Connections accepted.'],
  connections_refused_total: ['counter', 'Connections turned away by a limit.'],
  logins_total: ['counter', 'Successful logins.'],
  login_failures_total: ['counter', 'Logins refused.'],
  logins_deferred_total: ['counter', 'Logins that failed for the time being.'],
  retrieved_total: ['counter', 'Messages fetched by RETR, TOP or FETCH, in sessions that have ended.'],
  appended_total: ['counter', 'Messages appended, in sessions that have ended.'],
  deleted_total: ['counter', 'Messages deleted, in sessions that have ended.'],
  submitted_total: ['counter', 'Messages accepted, in sessions that have ended.'],
  rejected_total: ['counter', 'Messages refused after DATA, in sessions that have ended.'],
  octets_total: ['counter', 'Octets of mail retrieved or accepted, in sessions that have ended.'],
  connections: ['gauge', 'Connections open now.'],
  workers: ['gauge', "Users' workers running now."],
} as const;

export type MetricName = keyof typeof METRICS;

export class Metrics {
  private readonly program: string;
  private readonly values: Map<string, number>;

  /** `counts` names what this server's sessions count. */
  constructor(program: string, counts: readonly string[]) {
    this.program = program;
    const ownCounts = counts.map((name) => `${name}_total`);
    const names = Object.keys(METRICS).filter(
      (name) => /^(connection|login|worker)/.test(name) || ownCounts.includes(name),
    );
    this.values = new Map(names.map((name) => [name, 0]));
  }

  add(name: MetricName | `${string}_total`, amount = 1): void {
    const value = this.values.get(name);
    if (value !== undefined) this.values.set(name, value + amount);
  }

  set(name: MetricName, value: number): void {
    this.values.set(name, value);
  }

  private render(): string {
    return Array.from(this.values, ([name, value]) => {
      const [type, help] = METRICS[name as MetricName];
      const full = `${this.program}_${name}`;
      return `# HELP ${full} ${help}\n# TYPE ${full} ${type}\n${full} ${value}\n`;
    }).join('');
  }

  createServer(): http.Server {
    const server = http.createServer({ headersTimeout: 10_000, requestTimeout: 10_000 }, (request, response) => {
      const found = request.url?.split('?')[0] === '/metrics';
      response.writeHead(found ? 200 : 404, { 'Content-Type': 'text/plain; version=0.0.4', Connection: 'close' });
      response.end(found ? this.render() : 'the metrics are at /metrics\n');
    });
    server.maxConnections = 16;
    return server.on('connection', (socket) => socket.setTimeout(10_000).unref());
  }
}
