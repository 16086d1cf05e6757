import { limits } from '../../../proto/limits.ts';
import { excessive, invalid } from '../syntax/refusals.ts';
import type { RangeEnd, Test, TextSearch } from '../syntax/tree.ts';
import { compare, Value } from '../value.ts';
import type { BoundComparison, BoundFilter, BoundTest, End } from './bound.ts';
import { LikePattern, likeParts } from './like.ts';
import type { Operands } from './operands.ts';
import type { Term } from './plan.ts';

type RelationalTest = Exclude<Test, { kind: 'text' | 'within' | 'nearest' }>;

/**
 * There is no third truth value. A negated range is the opposite range, which null fails too; a negated match
 * means that no value matches, which null satisfies.
 */
export function boundComparison(term: Term, test: RelationalTest, negated: boolean, operands: Operands): BoundFilter {
  switch (test.kind) {
    case 'null':
      return comparison(term, { kind: negated ? 'present' : 'null' });
    case 'inequality': {
      const end = { value: operands.one(test.operand, term), inclusive: test.operator.endsWith('=') };
      return test.operator.startsWith('>')
        ? range(term, end, undefined, negated)
        : range(term, undefined, end, negated);
    }
    case 'between': {
      const [low, high] = [test.low, test.high].map((end) => ({ value: operands.one(end, term), inclusive: true }));
      return range(term, low, high, negated);
    }
    case 'equals':
      return comparison(term, { kind: 'in', values: [operands.one(test.operand, term)] }, negated);
    case 'in': {
      const sorted = operands.list(test.operands, term).sort(compare);
      const values = sorted.filter((value, index) => index === 0 || compare(sorted[index - 1]!, value) !== 0);
      return comparison(term, { kind: 'in', values }, negated);
    }
    case 'like':
      return comparison(term, likeTest(test, term, operands), negated);
  }
}

/** `field : value` and `field : [low to high]` where they search no text. */
export function plainSearch(
  term: Term,
  search: Exclude<TextSearch, { kind: 'regexp' }>,
  negated: boolean,
  operands: Operands,
): BoundFilter {
  if (search.kind === 'words') return boundComparison(term, { ...search, kind: 'equals' }, negated, operands);
  if (!search.low && !search.high) return comparison(term, { kind: 'present' }, negated);
  const endOf = (end: RangeEnd | undefined): End | undefined =>
    end && { value: operands.one(end.operand, term), inclusive: end.inclusive };
  return range(term, endOf(search.low), endOf(search.high), negated);
}

function comparison(term: Term, test: BoundTest, negated = false): BoundComparison {
  return { kind: 'comparison', term, test, negated };
}

function range(term: Term, low: End | undefined, high: End | undefined, negated: boolean): BoundFilter {
  if (!negated) return comparison(term, { kind: 'range', low, high });
  const opposite = ({ value, inclusive }: End): End => ({ value, inclusive: !inclusive });
  const below = low && range(term, undefined, opposite(low), false);
  const above = high && range(term, opposite(high), undefined, false);
  return below && above ? { kind: 'or', parts: [below, above] } : (below ?? above)!;
}

function likeTest(test: Extract<Test, { kind: 'like' }>, term: Term, operands: Operands): BoundTest {
  const { place } = test.pattern;
  const pattern = operands.text(test.pattern, 'LIKE');
  const tooLong = (): Error =>
    excessive(`The LIKE pattern is longer than ${limits.likePatternBytes} bytes`, place, ' Shorten it.');
  if (Buffer.byteLength(pattern) > limits.likePatternBytes) throw tooLong();
  const escapeCharacter = test.escape ? operands.text(test.escape, 'ESCAPE') : '\\';
  if ([...escapeCharacter].length > 1) throw invalid('ESCAPE takes one character', test.escape!.place);
  const parts = likeParts(pattern, escapeCharacter, (text) => refinedBytes(text, term));
  if (!parts) throw invalid('The LIKE pattern ends in its escape character', place, ' Double it to match it.');
  // A normalizer may lengthen it.
  if (parts.length > limits.likePatternBytes) throw tooLong();
  const wildcard = parts.findIndex((part) => typeof part !== 'number');
  const prefix = Buffer.from(parts.slice(0, wildcard < 0 ? parts.length : wildcard) as number[]);
  return { kind: 'like', pattern: new LikePattern(parts), prefix };
}

function refinedBytes(text: string, term: Term): Buffer {
  const bytes = Buffer.from(text);
  if (term.kind !== 'field' || !term.refine) return bytes;
  const refined = new Value();
  term.refine(Value.of(bytes), refined);
  return refined.bytes.subarray(refined.start, refined.end);
}
