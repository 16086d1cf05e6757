import { expect, test } from 'vitest';
import { InvalidQueryError } from '../../../../proto/errors.ts';
import { library, prepare } from './harness.ts';

const B = 'FROM library.Book';
const params = { years: [1, 2], nothing: null, word: 'x' };

test.each([
  ['', 'Expected FROM but the query ends (column 1).'],
  ['SELCT title FROM library.Book', "Expected FROM but found 'SELCT' (column 1). Did you mean 'SELECT'?"],
  ['SELECT title FORM library.Book', "Did you mean 'FROM'?"],
  [`SELECT title, ${B}`, "Expected a field to select but found 'FROM' (column 15)."],
  [`${B} WHER year = 1`, "Did you mean 'WHERE'?"],
  [`${B} WHERE`, 'Expected a condition but the query ends (column 24).'],
  [`${B}\nWHERE year`, "BETWEEN, IS, WITHIN or ':' but the query ends (line 2, column 11)."],
  [`${B} WHERE (year = 1`, "Expected ')'"],
  [`${B} WHERE year = 1 price`, "Expected the next clause or the end of the query but found 'price' (column 34)."],
  [`${B} WHERE year = #`, "Expected a value but found '#'"],
  [`${B} WHERE year IN ()`, "Expected a value but found ')'"],
  [`${B} WHERE title = 'Dune`, "The quote ' is never closed (column 33)."],
  [`${B} WHERE title = Dune`, 'Put text in single quotes'],
  [`${B} WHERE title = NULL`, 'IS NULL'],
  [`${B} LIMIT 5`, 'Ickle has no LIMIT clause (column 19). Use the maxResults'],
  [`${B} ORDER BY year LIMIT 5`, 'Ickle has no LIMIT clause'],
  [`${B} LIMIT 3`, 'max_results and offset over REST or gRPC, or --max-results'],
  [`${B} ORDER BY year NULLS FIRST`, 'Nulls always sort last.'],
  [`${B} ORDER BY year DESC nulls last`, 'Nulls always sort last.'],
  ['FROM airports', 'not a cache, and the registered ones are library.Book'],
  [`SELECT averg(year) ${B}`, "Unknown function 'averg' (column 8). Did you mean 'AVG'?"],

  ['FROM Book', "Unknown type 'Book' (column 6). Did you mean 'library.Book'?"],
  ['FROM library.Bok', "Did you mean 'library.Book'?"],
  [`${B} WHERE yaer = 1`, "Unknown field 'yaer' in library.Book (column 25). Did you mean 'year'?"],
  [`${B} WHERE author.zzzzzzzz = 1`, 'in library.Person (column 25). Its fields are name, born, aliases.'],
  [`${B} WHERE __proto__ = 1`, "Unknown field '__proto__'"],
  [`${B} WHERE year.month = 1`, "'year' is not a message"],
  [`${B} b WHERE c.year = 1`, "Unknown alias 'c' (column 27). Did you mean 'b'?"],
  [`${B} WHERE b.year = 1`, 'Declare it: FROM library.Book b.'],
  [`${B} b ORDER BY b`, "'b' stands for the whole entry"],
  [`${B} WHERE author = 1`, "The message 'author' cannot be compared"],
  [`SELECT author ${B}`, "The message 'author' cannot be selected"],
  [`SELECT tags ${B}`, "'tags' has several values in an entry, so it cannot be selected"],
  [`${B} ORDER BY reviewers.name`, 'cannot be sorted by'],
  [`SELECT COUNT(*) ${B} GROUP BY tags`, 'cannot be grouped by'],
  [`SELECT year AS a, price AS a ${B}`, "Two columns are named 'a'"],

  [`${B} WHERE year = 'soon'`, "'year' needs a number, which 'soon' is not (column 32)."],
  [`${B} WHERE year = ''`, 'needs a number'],
  [`${B} WHERE available = 'maybe'`, 'needs true or false'],
  [`${B} WHERE genre = 'SCIENSE'`, "Did you mean 'SCIENCE'?"],
  [`${B} WHERE cover = '#'`, 'needs bytes or base64 text'],
  [`${B} WHERE year LIKE '19%'`, "LIKE needs a string, but 'year' is of type integer"],
  [`${B} WHERE title LIKE 'a\\'`, 'ends in its escape character'],
  [`${B} WHERE title LIKE 'a' ESCAPE '!!'`, 'ESCAPE takes one character'],
  [`${B} WHERE year IN (:year)`, "The parameter :year has no value (column 34). Did you mean 'years'?"],
  [`${B} WHERE year = :years`, 'Only IN takes a list'],
  [`${B} WHERE year = :nothing`, 'The parameter :nothing is null'],
  [`${B} WHERE year = :word`, 'which the parameter :word is not'],

  [`${B} WHERE COUNT(*) > 1`, 'WHERE cannot use an aggregate'],
  [`SELECT year ${B} GROUP BY MAX(year)`, 'GROUP BY takes fields'],
  [`SELECT MAX(year) AS m ${B} GROUP BY m`, 'GROUP BY takes fields'],
  [`${B} GROUP BY year`, 'Grouping needs a SELECT list'],
  [`SELECT COUNT(*) ${B} HAVING COUNT(*) > 1`, 'HAVING needs GROUP BY'],
  [`SELECT title, COUNT(*) ${B}`, "'title' is neither grouped nor aggregated (column 8)."],
  [`SELECT year ${B} GROUP BY year HAVING price > 1`, "'price' is neither grouped nor aggregated"],
  [`SELECT year ${B} GROUP BY year ORDER BY price`, "'price' is neither grouped nor aggregated"],
  [`SELECT b ${B} b GROUP BY year`, 'cannot select whole entries'],
  [`SELECT DISTINCT year ${B} ORDER BY price`, "With DISTINCT, 'price' must be selected"],
  [`SELECT SUM(title) ${B}`, "SUM needs a number, but 'title' is of type string"],
  [`SELECT MIN(author) ${B}`, "MIN cannot compare the message 'author'"],
  [`SELECT SUM(*) ${B}`, 'takes a field, not *'],
  [`SELECT SUM(DISTINCT year) ${B}`, 'DISTINCT works in COUNT'],
])('%j is refused with: %s', (text, message) => {
  const attempt = () => prepare(library, text, { params });
  expect(attempt).toThrow(InvalidQueryError);
  expect(attempt).toThrow(message);
});

test.each([{ offset: -1 }, { maxResults: 1.5 }, { maxResults: Number.NaN }])('the page %o is refused', (page) => {
  expect(() => prepare(library, B, page)).toThrow('must be a whole number');
});

test('a query with any word or two dropped is accepted or refused, and never breaks the parser', () => {
  const words = `SELECT DISTINCT b . year , COUNT ( * ) AS n ${B} b WHERE NOT ( title LIKE 'a' ESCAPE '!' OR year IN
    ( 1 , :years ) ) AND price NOT BETWEEN 1 AND 2 GROUP BY year HAVING n IS NOT NULL ORDER BY n DESC`.split(/\s+/);
  for (let first = 0; first < words.length; first++) {
    for (let second = first; second < first + 4; second++) {
      const text = words.filter((_, index) => index !== first && index !== second).join(' ');
      try {
        prepare(library, text, { params });
      } catch (error) {
        expect(error, text).toBeInstanceOf(InvalidQueryError);
        expect(error.message, text).toMatch(/column \d+\)/);
      }
    }
  }
});
