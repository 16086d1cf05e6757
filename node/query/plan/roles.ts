import type { BasicMapping } from '../../../proto/schema/mapping.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { JSON_TYPE } from '../../../proto/values/wrapped.ts';
import { pointReader } from '../spatial/point.ts';
import { invalid, quoted } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import type { Analyzer } from '../text/analyzer.ts';
import type { Analyzers } from '../text/analyzers.ts';
import { hasBytes, Kind, Value } from '../value.ts';
import { coerce, expectedOf } from './coercion.ts';
import { type Location, stepTo } from './fields.ts';
import type { Conversion, EntryType, FieldTerm, Step, TextField } from './plan.ts';
import { arithmeticOf, roundingTo } from './rounding.ts';

/** The terms of one field. */
export interface Roles {
  /** As columns, groups and aggregates see it. */
  stored(): FieldTerm;
  /** As comparisons and ORDER BY see it. */
  compared(): FieldTerm;
  /** As `:` searches it, if it can. */
  text(): FieldTerm | undefined;
  /** As `<->` searches it, if it can. */
  vector(): FieldTerm | undefined;
  /** Whether it is neither analyzed nor normalized, so that `:` with a plain value is a comparison. */
  readonly verbatim: boolean;
  /** Whether its conditions can be tied to one element by a JOIN. */
  readonly nested: boolean;
}

/** Each role is derived from another by one change, which it adds to the signature. */
export class SchemaRoles implements Roles {
  readonly #location: Location;
  readonly #entryType: EntryType;
  readonly #analyzers: Analyzers;
  readonly #place: Place;

  constructor(location: Location, entryType: EntryType, analyzers: Analyzers, place: Place) {
    this.#location = location;
    this.#entryType = entryType;
    this.#analyzers = analyzers;
    this.#place = place;
  }

  get verbatim(): boolean {
    const { mapping } = this.#location;
    return mapping?.kind === 'basic' ? mapping.normalizer === undefined : mapping?.kind !== 'text';
  }

  get nested(): boolean {
    const { mapping } = this.#location;
    return mapping?.kind !== 'embedded' || mapping.nested;
  }

  stored(): FieldTerm {
    const { steps, type, mapping } = this.#location;
    if (mapping?.kind === 'point') {
      const coordinates = [mapping.latitude, mapping.longitude].map((field) => describeStep(stepTo(field)));
      const holder = this.#along(steps, { kind: 'point' });
      return derived(holder, `at ${coordinates.join(' ')}`, { convert: pointReader(mapping) });
    }
    const term = this.#along(steps, type);
    return type.kind === 'logical' ? derived(term, type.logical.name, { convert: type.logical.read }) : term;
  }

  compared(): FieldTerm {
    const { mapping, type } = this.#location;
    if (mapping?.kind !== 'basic') return this.stored();
    const term = this.#withoutNulls(mapping, true);
    if (mapping.normalizer !== undefined) {
      const normalizer = this.#normalizer(mapping.normalizer);
      return refined(term, `normalizer ${normalizer.signature}`, normalizing(normalizer));
    }
    const { decimalScale } = mapping;
    if (decimalScale === undefined) return term;
    return refined(term, `scale ${decimalScale}`, roundingTo(decimalScale, arithmeticOf(type)));
  }

  text(): FieldTerm | undefined {
    const { mapping, type } = this.#location;
    if (mapping?.kind === 'text') {
      const [analyzer, searchAnalyzer] = [this.#analyzer(mapping.analyzer), this.#analyzer(mapping.searchAnalyzer)];
      return analyzed(this.stored(), { analyzer, searchAnalyzer, norms: mapping.norms });
    }
    if (mapping?.kind !== 'basic' || type.kind !== 'string') return undefined;
    const analyzer = this.#normalizer(mapping.normalizer ?? 'keyword');
    return analyzed(this.#withoutNulls(mapping, false), { analyzer, searchAnalyzer: analyzer, norms: false });
  }

  vector(): FieldTerm | undefined {
    const { mapping, steps } = this.#location;
    if (mapping?.kind !== 'vector') return undefined;
    const { field, element, dimension, similarity, beamWidth, maxConnections } = mapping;
    const change = ['vector', field.id, element, dimension, similarity, beamWidth, maxConnections].join(' ');
    return derived(this.#along(steps.slice(0, -1), { kind: 'message' }), change, { vector: mapping });
  }

  #along(steps: readonly Step[], type: FieldTerm['type']): FieldTerm {
    const { name, root } = this.#location;
    const entryType = this.#entryType;
    const owners = (root === 'key' ? [entryType, entryType.key!] : [entryType]).map(
      (owner) => `${owner.name}#${owner.id ?? ''}`,
    );
    const signature = [...owners, root, ...steps.map(describeStep), type.kind].join(' ');
    return { kind: 'field', name, signature, type, root, steps, repeated: steps.some((step) => step.repeated) };
  }

  /** The substitute is `implied` for IS NULL to hold, but not as text, since an implied value has no tokens. */
  #withoutNulls({ nullAs }: BasicMapping, implied: boolean): FieldTerm {
    const term = this.stored();
    if (nullAs === undefined) return term;
    const substitute = coerce(nullAs, term.type);
    if (!substitute) {
      const cause = `The indexNullAs of ${quoted(term.name)} needs ${expectedOf(term.type)}`;
      throw invalid(`${cause}, which ${quoted(nullAs)} is not`, this.#place, ' Correct the schema.');
    }
    substitute.implied = implied;
    const convert = chain(term.convert, (value, into) =>
      into.assign(value.kind === Kind.null || value.implied ? substitute : value),
    );
    return derived(term, `null as ${describeValue(substitute)}`, { convert });
  }

  #analyzer(name: string): Analyzer {
    const analyzer = this.#analyzers.get(name);
    if (analyzer) return analyzer;
    const advice =
      didYouMean(name, this.#analyzers.names) || " Define it in the cache's settings, or give every node its plug-in.";
    throw invalid(`${quoted(this.#location.name)} has the unknown analyzer ${quoted(name)}`, this.#place, advice);
  }

  #normalizer(name: string): Analyzer {
    const analyzer = this.#analyzer(name);
    if (analyzer.normalizes) return analyzer;
    const cause = `The normalizer ${quoted(name)} of ${quoted(this.#location.name)} splits text into words`;
    throw invalid(cause, this.#place, " Use one that does not, such as 'lowercase', or annotate the field with @Text.");
  }
}

/** JSON has no annotations: every string is both a keyword and a text. */
export function jsonRoles(members: readonly string[], analyzers: Analyzers): Roles {
  const term: FieldTerm = {
    kind: 'field',
    name: members.join('.'),
    signature: `${JSON_TYPE} ${JSON.stringify(members)}`,
    type: { kind: 'json' },
    root: 'value',
    steps: [],
    members,
    repeated: false,
  };
  const analyzer = analyzers.get('standard')!;
  return {
    stored: () => term,
    compared: () => term,
    text: () => analyzed({ ...term, convert: stringsAlone }, { analyzer, searchAnalyzer: analyzer, norms: true }),
    vector: () => undefined,
    verbatim: true,
    nested: true,
  };
}

function stringsAlone(stored: Value, into: Value): void {
  if (stored.kind === Kind.bytes) into.assign(stored);
  else into.setNull();
}

function derived(term: FieldTerm, change: string, parts: Partial<FieldTerm>): FieldTerm {
  return { ...term, ...parts, signature: `${term.signature} | ${change}` };
}

function analyzed(term: FieldTerm, text: TextField): FieldTerm {
  return derived(term, `text ${text.norms ? 'with' : 'without'} norms ${text.analyzer.signature}`, { text });
}

function refined(term: FieldTerm, change: string, refinement: Conversion): FieldTerm {
  const refine: Conversion = (value, into) => {
    refinement(value, into);
    into.implied = value.implied;
  };
  return derived(term, change, { refine, convert: chain(term.convert, refine) });
}

function normalizing(normalizer: Analyzer): Conversion {
  return (stored, into) => {
    into.assign(stored);
    if (stored.kind === Kind.null) return;
    const bytes = Buffer.from(normalizer.normalize(stored.toText()));
    into.setBytes(bytes, 0, bytes.length);
  };
}

function chain(first: Conversion | undefined, second: Conversion): Conversion {
  if (!first) return second;
  return (stored, into) => {
    // Not kept between calls: a plan is cached, and would pin the page that the value lies in.
    const between = new Value();
    first(stored, between);
    second(between, into);
  };
}

function describeStep({ number, encoding, repeated, absent }: Step): string {
  return `${number}:${encoding}${repeated ? '*' : ''}=${describeValue(absent)}`;
}

function describeValue({ kind, implied, number, residual, bytes, start, end }: Value): string {
  if (kind === Kind.null) return 'null';
  return `${implied ? '~' : ''}${hasBytes(kind) ? `x${bytes.toString('hex', start, end)}` : `${number}+${residual}`}`;
}
