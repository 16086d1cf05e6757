import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import { parseJson, printJson } from '../../../proto/values/exact-json.ts';
import { fromJson, toJson, toPlainJson } from '../../../proto/values/json.ts';
import { marshal, unmarshal } from '../../../proto/values/marshal.ts';
import { describe } from '../../../proto/values/wrapped.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import { compile, schemas as sampled, values } from '../../unit/proto/values/fixtures.ts';
import { MODELS } from '../models.ts';
import { mutateProtobuf } from '../mutation/protobuf.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';

const vectors = JSON.parse(readFileSync('proto/vectors/wrapped-message.json', 'utf8'));

/** Valid values, with the schemas that they need. */
const SETS = [
  {
    schemas: compile(vectors.schema.join('\n')),
    corpus: [...vectors.values, ...vectors.readOnly].map(({ hex }) => Buffer.from(hex.replaceAll(' ', ''), 'hex')),
  },
  { schemas: sampled, corpus: fc.sample(values, { seed: 1, numRuns: 100 }).map((value) => marshal(value, sampled)) },
  ...MODELS.map(({ schemas, entries }) => ({ schemas, corpus: entries.map(({ bytes }) => bytes) })),
].map(({ schemas, corpus }) => ({ schemas, corpus, texts: corpus.map((bytes) => toJson(bytes, schemas)) }));

const mutator = new TextMutator(
  SETS.flatMap(({ texts }) => texts),
  { longest: 1_000_000 },
);

const drawSet = (random: SeededRandom) => random.pick([0, 1, random.int(2, SETS.length - 1)]);

function drawBytes(random: SeededRandom) {
  const set = drawSet(random);
  return { set, bytes: mutateProtobuf(random.pick(SETS[set].corpus), random) };
}

function drawText(random: SeededRandom) {
  const set = drawSet(random);
  return { set, text: mutator.mutate(random.pick(SETS[set].texts), random) };
}

const refusals = [InvalidArgumentError, LimitExceededError];

/** What can be read cannot always be written: a required field may be missing, or a list hold what JSON cannot. */
function unlessRefused<T>(write: () => T): T | undefined {
  try {
    return write();
  } catch (error) {
    if (!refusals.some((refusal) => error instanceof refusal)) throw error;
  }
}

export const entries: Entry[] = [
  {
    name: 'WrappedMessage to value',
    draw: drawBytes,
    parse: ({ set, bytes }) => [describe(bytes), unmarshal(bytes, SETS[set].schemas)],
    refusals,
    check([, value], { set }) {
      const { schemas } = SETS[set];
      const bytes = unlessRefused(() => marshal(value, schemas));
      if (bytes) assert.deepEqual(Buffer.from(marshal(unmarshal(bytes, schemas), schemas)), Buffer.from(bytes));
    },
  },
  {
    name: 'WrappedMessage to JSON',
    draw: drawBytes,
    parse: ({ set, bytes }) => [toJson, toPlainJson].map((convert) => convert(bytes, SETS[set].schemas)),
    refusals,
    check(texts) {
      for (const text of texts) JSON.parse(text);
    },
  },
  {
    name: 'JSON to WrappedMessage',
    draw: drawText,
    parse: ({ set, text }) => fromJson(text, SETS[set].schemas),
    refusals,
    check(bytes, { set }) {
      const { schemas } = SETS[set];
      const text = toJson(bytes, schemas);
      assert.equal(toJson(fromJson(text, schemas), schemas), text);
    },
  },
  {
    name: 'JSON text',
    draw: (random) => drawText(random).text,
    parse: parseJson,
    refusals,
    check(value, text) {
      JSON.parse(text.replace(/^\ufeff/, ''));
      assert.deepEqual(parseJson(printJson(value)), value);
    },
  },
];
