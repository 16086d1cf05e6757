import { each, type Message, type Subject } from '../subject.ts';

const ANALYZERS = ['standard', 'simple', 'whitespace', 'keyword', 'stemmer', 'ngram', 'filename'];

const schema = `
syntax = "proto2";
package articles;

/** @Indexed */
message Article {
  /** @Basic(sortable = true, projectable = true) */
  required int32 id = 1;
  /** @Text(projectable = true) */
  optional string body = 2;
  /** @Text */
  optional string colors = 3;
  /** @Text */
  repeated string notes = 4;
  /** @Text(norms = false) */
  optional string flat = 5;
  /** @Text(analyzer = "whitespace", searchAnalyzer = "standard") */
  optional string mixed = 6;
  /** @Keyword(normalizer = "lowercase") */
  optional string label = 7;
  ${ANALYZERS.map((name, i) => `/** @Text(analyzer = "${name}") */\n optional string by_${name} = ${10 + i};`).join('\n')}
}`;

const BODIES = [
  'The quick brown fox jumps over the lazy dog',
  'A quick fox',
  'The fox is quick, and the dog is not',
  'Brown dogs are running; a runner runs',
  'coffee coffee coffee and toffee',
  'Cofee with a typo, and a cafe',
  'test text tests tester toast',
  'The boat crossed the moat, not the goat',
  "O'Neil's e-mail is neil@example.com, since 3.14.2020",
  'Wi-Fi costs $1,000.50 at foo_bar',
  'Report Final.PDF',
  'Ünïcode CAFÉ naïve İstanbul ΟΔΟΣ 東京都 カタカナ 😀',
  'canceling the monthly service fee',
  'fee for canceling',
  `fox ${'and so on '.repeat(10)}dog`,
  'fox',
  '',
  undefined,
  `zebra ${'and so on '.repeat(40)}`,
];
const COLORS = ['red', 'green', 'blue'];

/** The first eight have every subset of the colors, so that a query's hits spell out its truth table. */
const values = BODIES.map(
  (body, id): Message => ({
    _type: 'articles.Article',
    id,
    body,
    colors: id < 8 ? ['color', ...COLORS.filter((_, bit) => id & (1 << bit))].join(' ') : undefined,
    notes: [['first note', 'second thought'], ['note second'], undefined][id % 3],
    flat: body,
    mixed: body,
    label: body?.slice(0, 11),
    ...Object.fromEntries(ANALYZERS.map((name) => [`by_${name}`, body])),
  }),
);

const forms = each('FROM articles.Article WHERE', [
  ...each('body :', [
    ...["'fox'", '"FOX"', "'the'", "'absent'", "''", "'...'"],
    ...["'quick fox'", "'quick brown fox'", "'fox quick'", "'coffee coffee'"],
    ...["'quick fox'~1", "'fox quick'~1", "'fox quick'~2", "'canceling fee'~2", "'canceling fee'~3", "'fox quick'~"],
    ...["'cofee'~0", "'cofee'~1", "'cofee'~2", "'cofee'~", "'COFEE'~1", "'ofx'~1", "'a'~1", "'fo'~2"],
    ...["'te?t'", "'test*'", "'TEST*'", "'T?ST'", "'*oat'", "'t*t'", "'*'", "'quick f*'"],
    ...['/[mb]oat/', '/te.t/', '/tests?|fox/', '/oat/', '/FOX/', '/co(f){2}e+/', '/[^b]oat/'],
    ...["['boat' TO 'brown']", "{'boat' TO 'brown'}", "['boat' TO 'brown'}", "['toast' TO *]", "[* TO 'and']"],
    ...["['BOAT' TO 'BROWN']", '[* TO *]', "'fox'^3", "'cofee'~1^2", 'fox'],
  ]),
  ...['[2 TO 5]', '{2 TO 5}', '[2 to 5}', '{2 TO *]', '[* TO 3]', '3', "'3'"].map((search) => `id : ${search}`),
  { text: 'body : :words', params: { words: 'fox' } },
  { text: 'body : :words', params: { words: 'quick fox' } },
  { text: 'body : :words', params: { words: 'test*' } },
  { text: 'body : :words~1', params: { words: 'cofee' } },
  "body : 'fox' AND id > 1",
  "body : 'fox' OR id = 7",
  "NOT body : 'fox'",
  "body = 'fox'",
  'body IS NULL',
  { text: "body : 'lazy'", withoutIndex: true },
  "notes : 'note second'",
  "notes : 'first' AND notes : 'thought'",
  "notes : 'note second'~200",
  "mixed : 'The'",
  "mixed : 'Brown'",
  "label : 'A QUICK FOX'",
  "label : 'quick'",
  "label : 'the*'",
  "label : 'a quack fox'~1",
]);

const clauses = each('FROM articles.Article WHERE', [
  ...each('colors :', [
    "('red' 'green')",
    "('red' OR 'green')",
    "('red' AND 'green')",
    "('red' && 'green' || 'blue')",
    "('red' OR 'green' AND 'blue')",
    "('red' 'green' AND 'blue')",
    "('red' AND 'green' 'blue')",
    "(+'red')",
    "(-'red')",
    "(+'red' 'green')",
    "('red' +'green')",
    "(+'red' +'green')",
    "(+'red' -'green')",
    "('red' -'green')",
    "(-'red' -'green')",
    "('red' 'green' -'blue')",
    "(+'red' 'green' -'blue')",
    "(+'red' OR 'green')",
    "(+'red' OR +'green')",
    "('red' OR -'green')",
    "('red' AND -'green')",
    "('red' AND NOT 'green')",
    "('red' NOT 'green')",
    "('red' !'green')",
    "(#'red' 'green')",
    "(+('red' 'green') -'blue')",
    "('red' (+'green' +'blue'))",
    "('red' (-'green'))",
    "('red'^3 'green')",
    "('red' 'green')^2",
    { text: "+'red'", refused: true },
    "'red' OR colors : 'green' AND colors : 'blue'",
    "'red' colors : 'green'",
    "'red'^3 OR 'green'",
  ]),
  "+colors : 'red' OR colors : 'green'",
  "+colors : 'red' AND -colors : 'green'",
  "+colors : 'red' -colors : 'green'",
  "-colors : 'red'",
]);

const WORDS = [
  'fox',
  'Brown',
  'the',
  'running',
  'run',
  'quick fox',
  'fox is quick',
  'fox quick',
  'A quick fox',
  'offe',
];
const ODD_WORDS = ["O''Neil''s", 'neil', 'e-mail', 'example.com', '3.14.2020', '1,000.50', 'foo', 'report final.pdf'];
const FOREIGN_WORDS = ['café', 'cafe', 'istanbul', 'οδοσ', '京', 'カタカナ', '😀'];
const analyzers = ANALYZERS.flatMap((name) =>
  [...WORDS, ...ODD_WORDS, ...(name === 'standard' ? FOREIGN_WORDS : [])].map(
    (words) => `FROM articles.Article WHERE by_${name} : '${words}'`,
  ),
);

const scores = each('SELECT a.id, score(a) FROM articles.Article a WHERE', [
  "a.body : 'fox'",
  "a.body : 'coffee'",
  "a.body : 'zebra'",
  "a.body : 'the'",
  "a.body : 'quick fox'",
  "a.body : 'quick fox'~2",
  "a.body : 'fox'^3",
  "a.body : ('fox' 'dog')",
  "a.body : ('fox'^2 'dog')^3",
  "a.body : (+'fox' 'dog')",
  "a.body : ('fox' AND -'dog')",
  "a.body : 'fox' AND a.body : 'dog'",
  "a.body : 'fox' AND a.id < 2",
  "a.body : 'fox' AND a.id = 1",
  "a.body : 'test*'",
  'a.body : /[mb]oat/',
  "a.body : ['boat' TO 'brown']",
  "a.body : 'cofee'~1",
  "a.flat : 'fox'",
  "a.notes : 'note'",
  "a.by_stemmer : 'run'",
  "a.label : 'fox'",
  'a.id < 2',
]);

const others = [
  { text: "FROM articles.Article WHERE body : 'fox'", maxResults: 1 },
  "FROM articles.Article WHERE body : 'fox' ORDER BY id DESC",
  "SELECT id, body FROM articles.Article WHERE body : 'dog'",
  "SELECT COUNT(id), MAX(id) FROM articles.Article WHERE body : 'fox'",
  "DELETE FROM articles.Article WHERE body : 'fox'",
  ...each('FROM articles.Article WHERE', ["body : 'te*t'~1", "body : 'cofee'~3", "body : 'fox'^2~1", 'body : /[/'], {
    refused: true,
  }),
];

export const articles: Subject = {
  name: 'articles',
  schema,
  values,
  needsIndex: true,
  cases: [...forms, ...clauses, ...analyzers, ...scores, ...others],
};
