// Asks two mailboxes with the same messages the same questions, and lists where their answers differ.
// mailboxes.js says what a mailbox is.
import { isDeepStrictEqual } from 'node:util';
import { listParts } from './reply-values.js';

const THUNDERBIRD_FIELDS =
  'From To Cc Bcc Subject Date Message-ID Priority X-Priority References Newsgroups In-Reply-To Content-Type Reply-To';

export const WHOLE_MESSAGE_ITEMS = [
  'RFC822.SIZE',
  'BODY[]',
  'BODY[HEADER]',
  'BODY[TEXT]',
  'BODY[]<1000.500>',
  'BODY[HEADER]<10.50>',
  `BODY[HEADER.FIELDS (${THUNDERBIRD_FIELDS})]`,
  'BODY[HEADER.FIELDS.NOT (Received Subject)]',
];

/** RFC 2045 §5.1: the case of a type, subtype, encoding, parameter name or character set means nothing. */
function withoutCase(part) {
  const lowerNames = (list) =>
    list?.map((each, index) => (index % 2 === 0 || /^charset$/i.test(list[index - 1]) ? each.toLowerCase() : each)) ??
    null;
  const result = [...part];
  if (Array.isArray(part[0])) {
    const count = part.findIndex((each) => !Array.isArray(each));
    result.splice(0, count + 1, ...part.slice(0, count).map(withoutCase), part[count].toLowerCase());
    if (part.length > count + 1) result[count + 1] = lowerNames(part[count + 1]);
    return result;
  }
  for (const index of [0, 1, 5]) result[index] = part[index].toLowerCase();
  result[2] = lowerNames(part[2]);
  if (result[0] === 'message' && result[1] === 'rfc822') result[8] = withoutCase(part[8]);
  return result;
}

/** Each difference is `{ number, question, ours, theirs }`. */
export async function compareFetch(ours, theirs, numbers, items) {
  const [theirRows, ourRows] = await Promise.all([theirs.fetch(numbers, items), ours.fetch(numbers, items)]);
  return numbers.flatMap((number, row) =>
    items.flatMap((question, column) => {
      const plain = question === 'BODY' || question === 'BODYSTRUCTURE' ? withoutCase : (value) => value;
      const answers = { ours: plain(ourRows[row][column]), theirs: plain(theirRows[row][column]) };
      return isDeepStrictEqual(answers.ours, answers.theirs) ? [] : { number, question, ...answers };
    }),
  );
}

/** Compares every section of every part that `theirs` describes. */
export async function compareParts(ours, theirs, numbers) {
  const structures = await theirs.fetch(numbers, ['BODYSTRUCTURE']);
  const numbersByItems = new Map();
  structures.forEach(([structure], index) => {
    const items = listParts(structure).flatMap(({ path, isMessage }) => {
      const texts = ['', '.MIME', ...(isMessage ? ['.HEADER', '.TEXT', '.HEADER.FIELDS (From Subject)'] : [])];
      return texts.map((text) => `BODY[${path.join('.')}${text}]`);
    });
    const key = items.join('\n');
    if (!numbersByItems.has(key)) numbersByItems.set(key, []);
    numbersByItems.get(key).push(numbers[index]);
  });
  const differences = [];
  for (const [key, group] of numbersByItems) {
    differences.push(...(await compareFetch(ours, theirs, group, key.split('\n'))));
  }
  return differences;
}

/** `searches` are pairs of a key and its argument. `hits` is how many messages `theirs` found for each. */
export async function compareSearches(ours, theirs, searches) {
  const differences = [];
  const hits = [];
  for (const search of searches) {
    const found = await Promise.all([theirs.search(...search), ours.search(...search)]);
    const [theirHits, ourHits] = found.map((numbers) => new Set(numbers));
    hits.push(theirHits.size);
    for (const number of new Set(found.flat())) {
      const answers = { ours: ourHits.has(number), theirs: theirHits.has(number) };
      if (answers.ours !== answers.theirs) differences.push({ number, question: search.join(' '), ...answers });
    }
  }
  return { differences, hits };
}

const withKey = (key, ...texts) => texts.map((text) => [key, text]);

/** For the corpus. Nearly all find some of its messages. */
export const SEARCHES = [
  ...withKey(
    'BODY',
    'linux',
    'Click HERE',
    'unsubscribe',
    'href="http',
    '$1,000',
    '=',
    'Content-Type',
    'ü',
    '免费',
    'の',
  ),
  ...withKey('TEXT', 'razor', 'charset=', '.gif', 'Subject: Re:', 'Skyttä'),
  ...withKey('SUBJECT', 're:', 'FREE', '[ILUG]', 'of the', 'ü', '広告', ''),
  ...withKey('FROM', 'yahoo.com', 'Tom', '@', 'Skyttä', 'Robert Elz <kre@'),
  ...withKey('TO', 'undisclosed', 'fork@', 'spamassassin.taint.org'),
  ...withKey('CC', 'exmh', '.com', ''),
  ...withKey('BCC', ''),
  ...withKey('HEADER Message-ID', '<2002', 'hotmail'),
  ...withKey('HEADER x-mailer', 'outlook', ''),
  ...withKey('HEADER Received', 'with ESMTP id', 'fetchmail'),
  ...withKey('HEADER Content-Type', 'multipart/'),
  ...withKey('SENTBEFORE', '1-Jan-2002', '1-Sep-2002'),
  ...withKey('SENTON', '22-Aug-2002', '8-Oct-2002'),
  ...withKey('SENTSINCE', '1-Aug-2002', '1-Dec-2002'),
];
