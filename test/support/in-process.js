import { runBuiltIn } from '../../src/commands/index.ts';

/** Runs a built-in command as a worker does. `extra` adds to the invocation, such as an `ask`. */
export async function runInProcess(home, [name, ...args], extra = {}) {
  const result = { stdout: '', stderr: '' };
  result.status = await runBuiltIn(name, {
    profile: home.profile(),
    args,
    env: { USER: home.name, HOME: home.directory, SHELL: '/bin/sh' },
    cwd: home.directory,
    write: async (output) => {
      result.stdout += output;
    },
    warn: (message) => {
      result.stderr += `${message}\n`;
    },
    ...extra,
  });
  return result;
}
