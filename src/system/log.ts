/** `debug` is written from debuglevel 1, and `trace`, the protocol dialogue, from debuglevel 2. */
export const LOG_LEVELS = ['error', 'warn', 'info', 'debug', 'trace'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFields = Record<string, string | number | boolean | undefined>;

export type Log = Record<LogLevel, (message: string, fields?: LogFields) => void>;

export function createLog(write: (level: LogLevel, message: string, fields: LogFields) => void): Log {
  const at =
    (level: LogLevel) =>
    (message: string, fields: LogFields = {}): void =>
      write(level, message, fields);
  return { error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug'), trace: at('trace') };
}

export function isLogged(level: LogLevel, debuglevel: number): boolean {
  return LOG_LEVELS.indexOf(level) <= LOG_LEVELS.indexOf('info') + debuglevel;
}
