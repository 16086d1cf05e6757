import { type Case, type Layout, titleOf } from './subject.ts';

/**
 * Where Tessera's answer is not Infinispan's. Each reason is a row of docs/compatibility.md. Under it stand the ends of
 * the titles of the cases that must differ: with and without an index, or in one of the two.
 */
export const DIFFERENCES: Readonly<Record<string, Partial<Record<Layout | 'both', readonly string[]>>>> = {
  'Annotations without an index': {
    unindexed: ["WHERE body : 'lazy'", "owner = 'bob'", 'level <= -1', 'points > 300'],
  },
  'Negation on null': {
    indexed: [
      'year NOT BETWEEN 1955 AND 1960',
      'WHERE NOT (year > 1957)',
      "NOT (year > 1957 AND shelf = 'A')",
      "NOT (year > 1957 OR shelf = 'A')",
    ],
  },
  'Order of nulls': {
    both: ['ORDER BY distance(p.location, 41.9, 12.49) DESC'],
    unindexed: ['Book ORDER BY year, id', 'Book ORDER BY title, id'],
  },
  'The null group': {
    both: ['GROUP BY b.author.name'],
    indexed: ['COUNT(id) FROM books.Book GROUP BY year', 'SUM(id) FROM books.Book GROUP BY year'],
  },
  'Absent proto3 scalars': {
    both: ['visits = 0', 'visits < 2', 'SELECT id, visits FROM accounts.Account', 'ORDER BY visits, id'],
  },
  'Repeated fields': {
    unindexed: [
      "tags != 'epic'",
      "tags NOT IN ('sea', 'old')",
      "tags LIKE 'e%'",
      "tags NOT LIKE 'e%'",
      'WHERE editions < 2',
      'editions BETWEEN 2 AND 2',
      'editions > 2 AND editions < 2',
    ],
  },
  'Index null tokens': {
    both: [
      'branch IS NULL',
      'branch IS NOT NULL',
      'level IS NULL',
      'SELECT id, branch FROM accounts.Account',
      'SELECT id, level FROM accounts.Account',
      'SUM(level) FROM accounts.Account',
    ],
  },
  'Normalized groups': { both: ['GROUP BY owner'] },
  Joins: {
    both: [
      'JOIN t.players p',
      "p.color = 'red' AND p.number != 7",
      "p.color != 'red'",
      "p.color = 'green' OR p.number = 9",
      '(p.number = 7 OR p.number = 1)',
      'p.number IN (7, 8)',
      'p.number BETWEEN 6 AND 8',
      "p.color LIKE 'r%' AND p.number = 7",
      'p.color IS NULL AND p.number = 7',
    ],
  },
  'Escapes in LIKE': { both: ["LIKE 'a\\_b'", "ESCAPE '!'"], indexed: ['{"p":"100\\\\%%"}}'] },
  'Distinct values': { both: ['SELECT DISTINCT shelf FROM books.Book', 'COUNT(DISTINCT year) FROM books.Book'] },
  Enums: { both: ['SELECT id, genre FROM books.Book b', '{"g":"CRIME"}}'] },
  'Shape of rows': {
    both: ['SELECT b FROM books.Book b WHERE b.year = 1957', 'year, id FROM books.Book WHERE id < 5'],
  },
  'Hit counts': {
    indexed: ['year > 1957 AND pages < 300', 'SELECT shelf, COUNT(id) FROM books.Book GROUP BY shelf'],
  },
  'Aggregates from the index': {
    indexed: [
      'AVG(editions) FROM books.Book GROUP BY shelf',
      'GROUP BY year ORDER BY year {"offset":2,"maxResults":4}',
    ],
  },
  'Counting everything': { both: ['SELECT COUNT(*) FROM books.Book'] },
  'Present messages': { both: ['WHERE author IS NOT NULL'] },
  'Negation with an exclamation mark': { both: ['WHERE !(year = 1957)', 'AND !(year = 1957)'] },

  'Required and excluded terms': {
    both: [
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
      "('red' NOT 'green')",
      "('red' !'green')",
      "(#'red' 'green')",
      "(+('red' 'green') -'blue')",
      "('red' (+'green' +'blue'))",
      "+colors : 'red' OR colors : 'green'",
    ],
  },
  'Text after a complete query': { both: ["'red'^3 OR 'green'"] },
  'Phrases in repeated fields': { both: ["notes : 'note second'", "notes : 'note second'~200"] },
  'Searches for any token': { both: ["body : '*'", 'body : [* TO *]'] },
  'Fuzzy keywords': { both: ["label : 'a quack fox'~1"] },
  'Scores of long texts': { both: ["a.body : 'zebra'"] },
  'Scores of fuzzy terms': { both: ["a.body : 'cofee'~1"] },
  'Scores of comparisons': { both: ["a.body : 'fox' AND a.id < 2", "a.body : 'fox' AND a.id = 1"] },

  Borders: { both: ['BOX(20, 10, 10, 20)', 'POLYGON((10, 10), (10, 20), (20, 20), (20, 10))'] },
  'Polygons at the antimeridian': { both: ['POLYGON((-10, 179), (-10, -179), (-20, -179), (-20, 179))'] },

  'Only Tessera accepts': {
    both: [
      'year > 1957.5',
      "WHERE author.name = 'Bo'",
      'SELECT id, points FROM accounts.Account',
      'SELECT id, balance FROM accounts.Account',
      "title : 'Dune'",
      'id : 3',
      "id : '3'",
      "body = 'fox'",
      'body IS NULL',
      'body : fox',
      "WHERE colors : 'red' colors : 'green'",
      "+colors : 'red' -colors : 'green'",
      '[1, 1, 1, 1] {"maxResults":4}',
    ],
  },
  'Only Infinispan accepts': { both: ['WHERE true', 'WHERE false', 'year <-> [1]~3', 'BOX(10, 10, 20, 20)'] },
};

export function reasonFor(query: Case, layout: Layout): string | undefined {
  const title = titleOf(query);
  return Object.keys(DIFFERENCES).find((reason) => {
    const { both = [], [layout]: only = [] } = DIFFERENCES[reason];
    return [...both, ...only].some((end) => title.endsWith(end));
  });
}
