// Messages for the tests of content, in Latin-1 with LF.

const nested = `From: Inner <inner@example.org>
Subject: attached
Content-Type: multipart/alternative; boundary=in

--in

plain inside
--in
Content-Type: text/html; charset=utf-8

<p>html inside</p>
--in--
`;

/** Part 1 is text, 2 has every MIME field, and 3 is a message with two parts. */
export const MIXED = `Date: Wed, 17 Jul 2024 23:30:00 -0700
From: "Ann \\"A\\" Example" <ann@example.org>
To: team: bob@example.org, Eve <@a.example.org,@b.example.org:eve@example.org>;,
\tcy@example.org (Cy)
Cc: undisclosed:;
Subject: a  folded
\t=?utf-8?q?s=C3=BCbject?=
In-Reply-To: <0@example.org>
Message-ID: <1@example.org>
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary="out"
Content-Language: en

preamble
--out

one
.two
--out
Content-Type: application/pdf; name*0="a "; name*1=b.pdf
Content-Transfer-Encoding: base64
Content-ID: <2@example.org>
Content-Description: the bill
Content-MD5: Q2hlY2sgSW50ZWdyaXR5IQ==
Content-Disposition: attachment; size=6; filename*=utf-8''%C3%BC.pdf
Content-Language: en, de (German)
Content-Location: https://example.org/b.pdf

c2VjcmV0
--out
Content-Type: message/rfc822

${nested}
--out--
epilogue
`;

export const multipart = (boundary, body, subtype = 'mixed') =>
  `Content-Type: multipart/${subtype}; boundary="${boundary}"\n\n${body}`;

/** Shapes that the corpus lacks. */
export const ODD_MESSAGES = {
  'every field': MIXED,
  CRLF: MIXED.replaceAll('\n', '\r\n'),
  'mixed line ends': 'Subject: a\r\nTo: b@example.org\n\r\none\ntwo\r\n',
  'bare CR': 'Subject: a\n\none\rtwo\r\r\nthree\r',
  'NUL in the body': 'Subject: a\n\none\0two\n',
  'no final line end': 'Subject: a\n\none',
  'no header': '\nbody\n',
  'an empty body': 'Subject: a\n\n',
  'a line without a colon': 'Subject: a\nbroken\nTo: b@example.org\n\nbody\n',
  'space before the colon': 'Subject : a\nTo\t: b@example.org\n\nbody\n',
  'empty fields': 'Subject:\nFrom:\nSender: \nDate:\nTo: \n\nbody\n',
  '8-bit fields': 'Subject: \xfc\nFrom: \xc3\xbc <\xfc@example.org>\n\nbody\n',
  'addresses without parts': 'From: root\nTo: <>, <a>, Two Words\nCc: "a b"@example.org, c@[127.0.0.1]\n\nbody\n',
  'a message that is a message': `Content-Type: message/rfc822\n\n${nested}`,
  'a message in a message in a message': `${'Content-Type: message/rfc822\n\n'.repeat(2)}Subject: a\n\nbody\n`,
  'a digest': multipart('b', `--b\n\n${nested}\n--b\nContent-Type: text/plain\n\ntext\n--b--\n`, 'digest'),
  'no closing boundary': multipart('b', '--b\n\none\n--b\n\ntwo\n'),
  'no closing boundary inside': multipart('b', `--b\n${multipart('c', '--c\n\none\n')}--b\n\ntwo\n--b--\n`),
  'boundaries on adjacent lines': multipart('b', `--b\n${multipart('c', '--c\n\none\n--c--\n')}--b--\n`),
  'a boundary that starts with another': multipart('b', `--b\n${multipart('bb', '--bb\n\none\n--bb--\n')}\n--b--\n`),
  'space after boundaries': multipart('b', '--b \t\n\none\n--b-- \n'),
  'an empty part': multipart('b', '--b\n\n\n--b\n\ntwo\n--b--'),
  'a part without a body': multipart('b', '--b\nContent-Type: text/html\n\n--b\n\ntwo\n--b--\n'),
  'a part without an empty line': multipart('b', '--b\nContent-Type: text/html\n--b\n--b\n\ntwo\n--b--\n'),
  'a boundary after the last': multipart('b', '--b\n\none\n--b--\n--b\n\ntwo\n'),
  'a long line': multipart('b', `--b\n\n${'x'.repeat(200_000)}\n--b\n\ntwo\n--b--\n`),
  'a delivery report': multipart('b', '--b\nContent-Type: message/delivery-status\n\nA: b\n\nC: d\n--b--\n', 'report'),
  'comments in MIME fields': 'Content-Type: (a) text (b) / html (c); (d) charset (e) = (f) "utf-8" (g)\n\nbody\n',
  'encoded continuations': `Content-Type: a/b; t*1*=%20b; t*0*=utf-8'en'a; t*2="c"\n\nbody\n`,
};
