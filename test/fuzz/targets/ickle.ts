import { keywordNames } from '../../../node/query/syntax/tokens.ts';
import { Analyzers } from '../../../node/query/text/analyzers.ts';
import { InvalidArgumentError, InvalidQueryError, LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { marshal } from '../../../proto/values/marshal.ts';
import { JSON_TYPE } from '../../../proto/values/wrapped.ts';
import { asCase } from '../../interop/subject.ts';
import { SUBJECTS } from '../../interop/subjects/index.ts';
import { ANALYZERS } from '../../simulation/queries/schema.ts';
import { drawQuery } from '../../simulation/queries/statements.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import { catalogOf, scatter, schemasOf } from '../../unit/node/query/harness.ts';
import { MODELS } from '../models.ts';
import { delimited, mutateProtobuf } from '../mutation/protobuf.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';

const stored = (key: Uint8Array, value: Uint8Array) => ({ key, value });

const drawn = MODELS.map(({ schemas, entries }) => {
  catalogOf(schemas).analyzers = new Analyzers(ANALYZERS);
  return { schemas, entries: entries.map(({ key, bytes }) => stored(key.bytes, bytes)) };
});
const written = SUBJECTS.map(({ schema, values, keyOf = ({ id }) => id }) => {
  const schemas = schemasOf(schema);
  const entries = values.slice(0, 8).map((value) => stored(marshal(keyOf(value), schemas), marshal(value, schemas)));
  return { schemas, entries };
});
const caches = [...drawn, ...written, { schemas: schemasOf(), entries: [] }];

// Plain JSON is searched in its stored text, by a reader of its own. Another client may have written anything there.
const DOCUMENTS = [
  '{"name":"Ann \\"the\\" G\\u00e4rtner","age":30,"admin":true,"at":{"city":"Oslo","note":"}]{"},"tags":["a",["b"]]}',
  '{ "n\\u0061me" : "Bo \\ud83d\\ude00", "age": -2.5e1, "at": null, "pets": [{"kind": "cat", "age": 9}, 7, {}] }',
  '{"age":9007199254740993,"admin":false,"tags":[],"pets":[{"kind":"dog","toys":[1,2]}]}',
];
const JSON_QUERIES = [
  "FROM json WHERE age > 1 OR name LIKE '%o%' OR tags = 'b' OR at.city IS NULL",
  "SELECT name, age, at, admin FROM json WHERE age IN ('30', 30, true) OR admin = FALSE ORDER BY age DESC",
  "SELECT j.age FROM json j JOIN j.pets p WHERE p.kind = 'cat' AND p.age BETWEEN 1 AND 9 OR p.toys > 1",
  'SELECT name, COUNT(*), SUM(age), MAX(age), AVG(pets.age) FROM json GROUP BY name',
  "FROM json WHERE name : 'the' OR name : 'b?' OR age : [1 to 50]",
];
const jsonMutator = new TextMutator(DOCUMENTS);
const wrapJson = (text: string) =>
  Buffer.concat([delimited(16, Buffer.from(JSON_TYPE)), delimited(17, delimited(1, Buffer.from(text)))]);

const mutator = new TextMutator(
  SUBJECTS.flatMap(({ cases }) => cases.map((one) => asCase(one).text)),
  { words: [...keywordNames, 'version', 'score', 'key', 'distance', '`a b`'], longest: limits.queryLength - 1000 },
);
const ODD_PARAMS = [
  null,
  '',
  '%',
  'NaN',
  -1,
  0.5,
  1e308,
  Number.NaN,
  Infinity,
  2n ** 70n,
  true,
  new Date(0),
  [],
  [null],
  [1, 'a'],
  Buffer.of(255),
  { a: 1 },
];

function generated(random: SeededRandom) {
  const cache = random.int(0, MODELS.length - 1);
  const { schema, entries } = MODELS[cache];
  const { text, params } = drawQuery(schema, entries, random.chance(0.05) ? 'delete' : 'any', random);
  return { cache, text, params };
}

function fromCorpus(random: SeededRandom) {
  const subject = random.int(0, SUBJECTS.length - 1);
  const { text, params = {} } = asCase(random.pick(SUBJECTS[subject].cases));
  return { cache: drawn.length + subject, text, params };
}

function mutated({ cache, text, params }, random: SeededRandom) {
  const names = Object.keys(params);
  if (names.length === 0 || random.chance(0.7)) return { cache, text: mutator.mutate(text, random), params };
  return { cache, text, params: { ...params, [random.pick(names)]: random.pick(ODD_PARAMS) } };
}

/** One share is offered entry by entry, and the other skimmed. Both get the `extra` entry. */
function run({ cache, text, params, key, value }) {
  const { schemas, entries } = caches[cache];
  const extra = value ? [stored(key, value)] : [];
  const shares = [entries.slice(0, 4), [...extra, ...entries.slice(4)], extra];
  return scatter(schemas, shares, text, { params });
}

const refusals = [InvalidQueryError, LimitExceededError];

export const entries: Entry[] = [
  { name: 'generated queries', draw: (random) => mutated(generated(random), random), parse: run, refusals },
  { name: 'written queries', draw: (random) => mutated(fromCorpus(random), random), parse: run, refusals },
  {
    name: 'queries over a damaged entry',
    draw(random) {
      const query = random.pick([generated, fromCorpus])(random);
      const { key, value } = random.pick(caches[query.cache].entries);
      if (random.chance(0.1)) return { ...query, key: mutateProtobuf(key, random), value };
      return { ...query, key, value: mutateProtobuf(value, random) };
    },
    parse: run,
    // The damage may lie where only the reader of the answer looks.
    refusals: [...refusals, InvalidArgumentError],
  },
  {
    name: 'queries over JSON',
    draw(random) {
      const [text, document] = [random.pick(JSON_QUERIES), random.pick(DOCUMENTS)];
      const common = { cache: caches.length - 1, key: marshal(1, caches[0].schemas), params: {} };
      if (random.chance(0.3)) return { ...common, text: mutator.mutate(text, random), value: wrapJson(document) };
      return { ...common, text, value: wrapJson(jsonMutator.mutate(document, random)) };
    },
    parse: run,
    refusals: [...refusals, InvalidArgumentError],
  },
];
