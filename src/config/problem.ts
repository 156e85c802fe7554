/** Where something was written. A flag has its own name as `file`, and no line. */
export interface Origin {
  file: string;
  line?: number;
  column?: number;
}

export interface Problem extends Origin {
  severity: 'error' | 'warning';
  message: string;
}

export function describeOrigin({ file, line, column }: Origin): string {
  return [file, line, column].filter((part) => part !== undefined).join(':');
}

export function describeProblem(problem: Problem): string {
  return `${describeOrigin(problem)}: ${problem.message}`;
}

/** A fault that a person mends by editing a file; the message says which and how. */
export class ConfigError extends Error {}

export function throwOnErrors(problems: readonly Problem[]): void {
  const errors = problems.filter((problem) => problem.severity === 'error');
  if (errors.length > 0) throw new ConfigError(errors.map(describeProblem).join('\n'));
}
