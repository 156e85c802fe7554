import fs from 'node:fs';
import { describe } from 'vitest';
import { expectSameAsNmh } from '../support/beside-nmh.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';

const test = testWith('nmh');

/** One test for each command line. They are separated by line breaks or ` | `. */
function compare(title, prefix, table, options) {
  describe(title, () => {
    for (const rest of table.trim().split(/\s*\n\s*| \| /)) {
      const line = `${prefix} ${rest}`.trim();
      test(line, () => expectSameAsNmh(line, options));
    }
  });
}

const withSequences = (text) => ({ prepare: (home) => home.write('Mail/inbox/.mh_sequences', text) });

const AROUND_CUR =
  'cur | . | prev | next | cur:2 | cur:-2 | cur=1 | prev:2 | next:2 | first-cur | cur-last | odd:next | odd:prev | notcur';

compare(
  'message lists',
  'pick',
  `3 | 03 | 4 | 99 | 0 | 8 3 3 | first | last | all | new | First | ${AROUND_CUR}
  3-8 | 4-7 | 6-7 | 1-99 | 8-3 | 10-20 | 1-1 | 0-3 | 3- | 3-8-9 | 3-odd | prev-next | .-last | last-first | all-3 | 3,5
  last:2 | last:99 | last:+2 | first:2 | first:-2 | prev:+3 | next:-3 | 4:2 | 4:-2 | 1:2 | 1:-2 | 99:2 | 99:-2 | 3:0 | 3:x
  cur=2 | cur=-3 | cur=9 | last=2 | first=5 | first=6 | 4=1 | 4=-1 | prev=2 | all:2 | cur:next
  odd | mine | odd low | odd:2 | odd:+2 | odd:-2 | odd:9 | odd=2 | odd=-3 | odd=4 | odd:0 | odd:first | odd:last | odd:cur
  low:next | low:prev | notodd | notodd:1 | notodd:-1 | notodd=2 | notodd:next | notmine | nosuch | notnosuch | 3 nosuch
  constructor | +kept | +kept last | +empty | +nosuch | +inbox +kept | @../kept | +kept/`,
);
compare('message lists when cur is gone', 'pick', AROUND_CUR, withSequences('cur: 4\nodd: 3 5 9\n'));
compare('message lists when cur is past the end', 'pick', AROUND_CUR, withSequences('cur: 20\nodd: 3 5 9\n'));
compare('message lists with no cur', 'pick', AROUND_CUR, withSequences('odd: 3 5 9\n'));
compare(
  'sequences that name missing messages',
  'pick',
  'stale | 3 stale | notstale | wide | notwide | wide:-2',
  withSequences('stale: 4 20-30\nwide: 1-5000\n'),
);
compare('a sequence that is given twice', 'pick', 'odd 5 -seq odd', withSequences('odd: 2\nodd: 3 9\n'));
compare('a sequence with a damaged word', 'pick', 'odd -seq odd -nozero 2', withSequences('odd: 3 x 9\n'));

compare(
  'pick',
  'pick',
  `-from user3 | -from USER3 | -from nobody | -from nobody -seq odd | -from nobody +kept | -to reader | -cc reader
  -subject 'topic [35]' | -subject '[^2-8]$' | -date '8 jan' | -dat '8 jan' | -search '^body.* 9' | --subject 5 | --SUBJECT 5
  -not -from user3 | -from user3 -or -from user8 | -from user -and -subject 9 | 3-8 -not -subject 5 -reverse
  -from 2 -or -from 3 -and -subject 5 | -lbrace -from 2 -or -from 5 -rbrace -and -subject 5
  -not -lbrace -from 2 -or -from 5 -rbrace -and -not -subject 9 | -from 2 -subject 2 | -from 2 -and | -not
  -lbrace -from 2 | -from 2 -rbrace | -lbrace -rbrace | -from | -from [ | -search '\\' | -from -x | -bogus
  -after '5 Jan 2024 10:00:00 +0000' | -before '5 Jan 2024 10:00:00 +0000' | -after '5 Jan 2024 04:59 EST'
  -after 'Jan 4, 2024' | -before 1/7/2024 | -before yesterday | -after -30 | -before monday | -after nonsense
  -datefield x-none -before today | -datef date
  -from 3 -seq new1 | -from 3 -seq a -seq b -list | -from 3 -nolist | -from 2 -seq odd | -from 2 -seq odd -nozero
  -from 2 -seq odd -nozero -zero | -from 9 -seq mine -nozero | 3 -seq mine -public | 3 -seq odd -nopublic | 3 -seq x -nopublic
  3-8 -seq cur | 3-8 -seq cur -reverse | 3 -seq a -nosequence | -seq all | -seq a-b | -seq 1a
  +kept -seq x | pseq`,
);
compare('pick with default switches', 'pick', '-from 3 | -from 3 -nolist | -from 3 -nosequence', {
  profile: 'pick: -sequence sel -list\n',
});
compare('pick with two previous sequences', 'pick', '3-8 -from 5', { profile: 'Previous-Sequence: one mine\n' });
compare('pick with no previous sequence', 'pick', '-from 3 | notodd | +kept', { profile: '' });
compare('with private sequences only', '', 'pick 3 -seq x | rmm mine | refile 3 +kept', {
  profile: 'mh-sequences:\nPrevious-Sequence: pseq\n',
});

const RMM = `rmm | rmm 3 | rmm 3 8 | rmm all | rmm odd | rmm mine | rmm last:2 | rmm 3 -unlink | rmm 3 -unlink -nounlink
  rmm +kept 3 | rmm +kept | rmm +empty all | rmm 99 | rmm 0 | rmm 3 nosuch | rmm 3 -rmmproc /bin/rm`;
compare('rmm', '', `${RMM} | rmm 3 -rmmproc | rmm -bogus | rmm +nosuch 1 | rmm +inbox +kept`);
compare('rmm with no previous sequence', '', RMM, { profile: '' });

const REFILE = `+kept | 3 8 +kept | all +kept | 2-8 +kept | odd +empty | 3 +fresh | 3 +fresh/deep/er | 3 @sub | 3 8 +kept +empty
  3 8 -link +kept | all -link +kept | 3 -link -nolink +kept | 3 8 -unlink +kept | 2-5 -preserve +kept | 3 9 -preserve +empty
  3 8 -retainsequences +kept | all -retain -link +empty | -src +kept 3 +empty | -src kept all +empty | 3 +kept +kept
  3 -rmmproc /bin/rm +kept`;
compare(
  'refile',
  'refile',
  `${REFILE} | 3 | 99 +kept | nosuch +fresh | -src +empty +kept | -src +nosuch +kept | -src +inbox -src +kept +empty
  -src -link +kept | 3 +kept -bogus | -no +kept | 3 +context`,
);
compare('refile with no previous sequence', 'refile', REFILE, { profile: '' });
compare('refile within a folder', 'refile', '3 +inbox | 3 -preserve +inbox | last +inbox -unlink', { profile: '' });
compare('refile with default switches', 'refile', '3 +kept | 3 +kept -nolink', {
  profile: 'refile: -link -preserve\n',
});
compare(
  'refile of files',
  'refile',
  `-file note +kept | -file note -link +kept +fresh | -file note -file Mail/draft +kept | -draft +kept | -draft -link +empty
  -file note -preserve +empty | -file note -rmmproc /bin/rm +kept | -file note 3 +kept | -file note -src +inbox +kept
  -file nosuch +kept`,
  {
    prepare(home) {
      home.write('note', message('note'));
      home.write('Mail/draft', message('draft'));
    },
  },
);
compare('refile of the current draft', 'refile', '-draft -link +kept', {
  profile: 'Draft-Folder: inbox\n',
});
compare(
  "with the profile's rmmproc",
  '',
  'rmm 3 8 | rmm 3 -normmproc | rmm 3 -rmmproc /bin/rm | refile 3 8 +kept | refile 3 +kept -normmproc | refile 3 +kept -link',
  { profile: 'rmmproc: /bin/mv -t ../empty\nPrevious-Sequence: pseq\n' },
);
compare(
  'with no sequences file and no context',
  '',
  'pick 3 | pick 3 -seq x | rmm | rmm 3 | refile 3 +kept | refile all +empty',
  {
    prepare(home) {
      fs.rmSync(home.path('Mail/inbox/.mh_sequences'));
      fs.rmSync(home.path('Mail/context'));
    },
  },
);
compare(
  'through mhctl',
  '',
  'pick -from 3 | pick -from nobody | pick odd -seq x | rmm 3 | rmm 99 | refile odd +kept +fresh | refile 3',
  { ours: (home, args) => home.mhctl(args) },
);
