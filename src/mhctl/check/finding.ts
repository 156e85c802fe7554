import type { Origin, Problem } from '../../config/problem.ts';
import { errorMessage } from '../../system/errors.ts';

export interface Finding extends Partial<Origin> {
  /** An error stops logins, new mail or sending. A warning is a risk. A note is only worth knowing. */
  severity: 'error' | 'warning' | 'note';
  /** One word that scripts may rely on, such as `password`. */
  topic: string;
  message: string;
  fix: string;
}

export type Findings = Iterable<Finding>;

// The servers' own messages end with their advice, after a semicolon.
const ADVICE = /^(.*?); ((?:run|add|set|put|give|save|move|change|name|stop|install|write|did you mean)\b.*)$/s;

/** A finding from one of those messages. `fix` is for a message that has no advice. */
export function fromMessage(severity: Finding['severity'], topic: string, text: string, fix: string): Finding {
  const [, message = text, advice = fix] = ADVICE.exec(text) ?? [];
  return { severity, topic, message, fix: advice };
}

export function fromProblem(topic: string, { severity, message, file, line, column }: Problem): Finding {
  const fix = line === undefined ? 'make it a text file that can be read' : 'correct the line, or remove it';
  return { ...fromMessage(severity, topic, message, fix), file, line, column };
}

/** Gives what `work` returns. If it throws, that is yielded as an error, at `origin` if there is one. */
export function* attempt<T>(
  topic: string,
  fix: string,
  work: () => T,
  origin?: Origin,
): Generator<Finding, T | undefined> {
  try {
    return work();
  } catch (error) {
    for (const line of errorMessage(error).split('\n'))
      yield { ...fromMessage('error', topic, line, fix), ...at(origin) };
    return undefined;
  }
}

/** The place of a setting's line, without its value. */
export function at(origin: Origin | undefined): Partial<Origin> {
  return origin ? { file: origin.file, line: origin.line } : {};
}
