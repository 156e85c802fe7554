// The control sequences for bold type and colours, from the terminal's terminfo entry.
import { spawnSync } from 'node:child_process';

export const COLOURS: readonly string[] = ['black', 'red', 'green', 'yellow', 'blue', 'magenta', 'cyan', 'white'];

/** Gives the value of a capability such as `bold` or `setaf 1`, or '' where the terminal lacks it. */
export type Terminal = (capability: string) => string;

export function openTerminal(env: NodeJS.ProcessEnv): Terminal {
  const known = new Map<string, string>();
  return (capability) => {
    let value = known.get(capability);
    if (value === undefined) {
      const { status, stdout } = spawnSync('tput', capability.split(' '), { env, encoding: 'utf8' });
      value = status === 0 ? stdout : '';
      known.set(capability, value);
    }
    return value;
  };
}
