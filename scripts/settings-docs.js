// `npm run docs`: writes the settings table into the reference page, the man page and the sample file.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';

const ROOT = path.join(import.meta.dirname, '..');
const [bundle] = buildSync({
  entryPoints: [`${ROOT}/src/config/settings.ts`],
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  write: false,
}).outputFiles;
const { SERVER_SETTINGS, USER_SETTINGS } = await import(`data:text/javascript,${encodeURIComponent(bundle.text)}`);
const GROUPS = [
  ['User settings', Object.values(USER_SETTINGS)],
  ['Server settings', Object.values(SERVER_SETTINGS)],
];
const INTRODUCTIONS = {
  'User settings': "These go in a user's own files, or in the server file for everyone. One with no default is unset.",
  'Server settings': 'These go in the server file alone. One with no default is unset.',
};

function wrap(text, width, prefix = '') {
  return text.match(new RegExp(`\\S.{0,${width - prefix.length - 1}}(?= |$)`, 'g')).map((line) => prefix + line);
}

/** One item of a Markdown list: the name and the default, and below them the meaning. */
function markdownItem(setting) {
  const heading = `- **\`${setting.name}\`**${setting.default ? ` (default \`${setting.default}\`)` : ''}`;
  const empty = setting.empty ? ` With no value: ${setting.empty}.` : '';
  const meaning = `${setting.description}${empty}`.replace(/[*[~]/g, '\\$&');
  return [heading, '', ...wrap(meaning, 120, '  '), ''];
}

const markdown = GROUPS.flatMap(([title, settings]) => [
  `## ${title}`,
  '',
  INTRODUCTIONS[title],
  '',
  ...settings.flatMap(markdownItem),
]);

const sentences = (text) => text.split(/(?<=\.) (?=[A-Z\d"-])/).flatMap((sentence) => wrap(sentence, 76));
const roff = (line) => line.replace(/^[.']/, '\\&$&');
const mdoc = GROUPS.flatMap(([title, settings]) => [
  `.Sh ${title.toUpperCase()}`,
  '.Bl -tag -width Ds',
  ...settings.flatMap((each) => [
    `.It Ic ${each.name}`,
    ...sentences(each.description).map(roff),
    ...(each.default ? ['The default is', `.Ql \\&${each.default} .`] : []),
    ...(each.empty ? sentences(`With no value: ${each.empty}.`).map(roff) : []),
  ]),
  '.El',
]);

const sample = [
  '# /etc/mhpopdrc: the settings of mhpopd, mhsmtpd and mhimapd. See mhpopdrc(5).',
  '# Each is shown with its default. To change one, remove the # before its name.',
  ...GROUPS.toReversed().flatMap(([title, settings]) => [
    '',
    `#### ${title}${settings === GROUPS[0][1] ? ", as every user's default" : ''}`,
    ...settings.flatMap((each) => [
      '',
      ...wrap(each.description, 78, '# '),
      `#${each.name}: ${each.default ?? ''}`.trimEnd(),
    ]),
  ]),
];

/** The file with `lines` between its two marker lines. */
function between(file, lines) {
  const text = fs.readFileSync(path.join(ROOT, file), 'utf8');
  return text.replace(
    /(BEGIN generated.*\n)[\s\S]*?(.*END generated)/,
    (_, begin, end) => `${begin}${lines.join('\n')}\n${end}`,
  );
}

/** What each file should hold. */
export const generated = {
  'docs/configuration.md': execFileSync(
    'node_modules/.bin/biome',
    ['format', '--stdin-file-path=docs/configuration.md'],
    {
      cwd: ROOT,
      encoding: 'utf8',
      input: between('docs/configuration.md', ['', ...markdown]),
    },
  ),
  'man/mhpopdrc.5': between('man/mhpopdrc.5', mdoc),
  'etc/mhpopdrc': `${sample.join('\n')}\n`,
};

if (process.argv[1] === import.meta.filename) {
  for (const [file, text] of Object.entries(generated)) fs.writeFileSync(path.join(ROOT, file), text);
}
