// Layers the entries of one file after another over the defaults.
import { closestWord, oneLine } from '../system/text.ts';
import type { Origin, Problem } from './problem.ts';
import { SETTINGS, type Setting, type SettingKey, type Settings, USER_SETTINGS } from './settings.ts';
import { UNDECODABLE } from './text-file.ts';

export interface Assignment extends Origin {
  name: string;
  value: string;
}

/** Plain data, so that it can be sent to another process. */
export interface Config {
  settings: Settings;
  /** The line that decided each setting. One that is absent here has its default. */
  origins: Partial<Record<SettingKey, Assignment>>;
  /** The line that decided each `relay-NAME` setting, by lower-case NAME. */
  targetRelays: Record<string, Assignment>;
}

/** An MH profile is shared with other programs, so names that are not a user's settings are none of our business. */
export type Layer = 'server' | 'user' | 'mh-profile';

const table: Record<SettingKey, Setting> = SETTINGS;
const keys = Object.keys(table) as SettingKey[];
const keysByName = new Map(keys.map((key) => [table[key].name.toLowerCase(), key]));

export function defaultConfig(): Config {
  const values = keys.map((key) => {
    const { type, default: text } = table[key];
    return [key, text === undefined ? undefined : type.parse(text)];
  });
  return { settings: Object.fromEntries(values) as Settings, origins: {}, targetRelays: {} };
}

/** `base` with the assignments on top. One that is wrong is left out and added to `problems`. */
export function applyLayer(
  base: Config,
  assignments: readonly Assignment[],
  layer: Layer,
  problems: Problem[],
): Config {
  const settings: Record<string, unknown> = { ...base.settings };
  const origins = { ...base.origins };
  const targetRelays = { ...base.targetRelays };

  for (const assignment of assignments) {
    const { file, line, value } = assignment;
    const report = (severity: Problem['severity'], message: string): void => {
      problems.push({ severity, file, line, message });
    };
    const name = assignment.name.toLowerCase();
    const target = /^relay-(.+)/.exec(name)?.[1];
    const key = target === undefined ? keysByName.get(name) : 'relay';

    if (key === undefined || (layer !== 'server' && !(key in USER_SETTINGS))) {
      if (layer !== 'mh-profile') report('warning', whyIgnored(assignment.name, key));
      continue;
    }
    const setting = table[key];
    if (value === '' && setting.empty === undefined) continue;
    const parsed = value === '' ? undefined : setting.type.parse(value);
    if (value.includes(UNDECODABLE)) {
      report('error', `${setting.name}: the value is not valid UTF-8; save the file as UTF-8`);
    } else if (value !== '' && parsed === undefined) {
      report('error', `${setting.name}: expected ${setting.type.expected}, found "${displayValue(key, value)}"`);
    } else if (target === undefined) {
      settings[key] = parsed;
      origins[key] = assignment;
    } else if (value === '') {
      delete targetRelays[target];
    } else {
      targetRelays[target] = assignment;
    }
  }
  return { settings: settings as Settings, origins, targetRelays };
}

function whyIgnored(name: string, key: SettingKey | undefined): string {
  if (key !== undefined) return `${table[key].name} is ignored here: only the server file can set it`;
  const suggestion = closestWord(
    name,
    keys.map((known) => table[known].name),
  );
  // Up to the first space only: "my-password se:cret" has half a password in its name.
  const shown = oneLine(name.split(/[\s=]/)[0], 60);
  return `unknown setting "${shown}" is ignored${suggestion ? `; did you mean ${suggestion}?` : ''}`;
}

/** A setting's text as it may be shown: no password, be it the whole value or part of a URL. */
export function displayValue(key: SettingKey, value: string): string {
  return table[key].secret && value !== '' ? '(hidden)' : oneLine(value.replace(/:(?!\/\/).*@/, ':(hidden)@'), 200);
}
