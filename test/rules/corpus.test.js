import fs from 'node:fs';
import { expect } from 'vitest';
import { loadCorpus } from '../support/corpus.js';
import { Home } from '../support/home.js';
import { run, testWith } from '../support/programs.js';
import { snapshot } from '../support/rules.js';

const RULES = `Target ilug TargetPattern "ilug@linux.ie"
Target fork TargetPattern "fork@*"
Target sourceforge TargetPattern "*@*.sourceforge.net"
Folder +exmh Query "Message822:List-Id=*[eE][xX][mM][hH]*"
Folder replies Query "Enamel:folder=None && (Message822:Subject=[rR][eE]:* || Message822:In-Reply-To=*)"
Folder +urgent Query "Enamel:folder=None && Message822:X-Priority<3 && !(Message822:Precedence=bulk)"
`;

// The same rules, on another reader of mail.
const COUNT = `
import email.parser, email.policy, email.utils, json, os, re, sys
folders = {}
for name in os.listdir(sys.argv[1]):
    with open(os.path.join(sys.argv[1], name), encoding='latin1') as file:
        header = email.parser.Parser(policy=email.policy.compat32).parse(file, headersonly=True)
    get = lambda field: [value.strip() for value in header.get_all(field, [])]
    fields = 'to cc bcc resent-to resent-cc delivered-to x-original-to envelope-to'.split()
    to = [a.lower() for f in fields for value in get(f) for _, a in email.utils.getaddresses([value])]
    subjects = [str(email.policy.default.header_factory('subject', value)) for value in get('subject')]
    targets = [target for target, hit in [
        ('ilug', 'ilug@linux.ie' in to),
        ('fork', any(a.startswith('fork@') for a in to)),
        ('sourceforge', any('@' in a and a.endswith('.sourceforge.net') for a in to))] if hit] or ['inbox']
    if any('exmh' in value.lower() for value in get('list-id')):
        targets = ['exmh']
    elif get('in-reply-to') or any(subject.lower().startswith('re:') for subject in subjects):
        targets = [target + '/replies' for target in targets]
    elif any(re.match(r'[012](?!\\d)', value) for value in get('x-priority')) and 'bulk' not in get('precedence'):
        targets = ['urgent']
    for target in targets:
        folders.setdefault(target, []).append(os.stat(os.path.join(sys.argv[1], name)).st_ino)
print(json.dumps({folder: sorted(inodes) for folder, inodes in folders.items()}))
`;

testWith('python3')("the corpus is filed as Python's email package says it should be, and only once", async () => {
  const home = new Home();
  for (const [index, bytes] of loadCorpus().entries()) fs.writeFileSync(home.path(`Mail/inbox/${index + 1}`), bytes);
  home.write('Mail/.rules', RULES);
  const counted = await run('python3', ['-c', COUNT, home.path('Mail/inbox')]);
  expect(counted.stderr).toBe('');
  const expected = JSON.parse(counted.stdout);
  expect(Object.keys(expected)).toHaveLength(10);

  expect(await home.mhctl(['rules', '-q'])).toMatchObject({ status: 0, stdout: '', stderr: '' });
  for (const [folder, inodes] of Object.entries(expected)) {
    const found = home.numbers(folder).map((number) => fs.statSync(home.path(`Mail/${folder}/${number}`)).ino);
    expect(
      found.sort((a, b) => a - b),
      folder,
    ).toEqual(inodes);
  }
  const before = snapshot(home.directory);
  expect(await home.mhctl(['rules'])).toMatchObject({ status: 0, stdout: '', stderr: '' });
  expect(snapshot(home.directory)).toEqual(before);
});
