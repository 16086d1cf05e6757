import assert from 'node:assert/strict';
import { configOf, settingsOfDocument } from '../../../node/endpoints/rest/cache-config.ts';
import { HttpError } from '../../../node/endpoints/rest/failures.ts';
import { decodeSource, negotiate, parseMediaType } from '../../../node/endpoints/rest/media-type.ts';
import { Preconditions } from '../../../node/endpoints/rest/preconditions.ts';
import { listedJson, offersFor, readKey, readValue, writeValue } from '../../../node/endpoints/rest/representation.ts';
import { defineCache } from '../../../proto/define-cache.ts';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { ANALYZERS } from '../../simulation/queries/schema.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { TextMutator } from '../mutation/text.ts';
import { type Entry, REFUSED } from '../target.ts';

const BODIES = [
  ['text/plain; charset="ISO-8859-1"', 'Zoë'],
  ['application/json;charset=utf-8', '{"a": [1, "b"]}'],
  ['application/json', '{"_type": "int64", "_value": 5}'],
  ['application/octet-stream; encoding=hex', '0x0aff'],
  ['application/octet-stream; encoding=base64', 'AAEC/w=='],
  ['application/x-protostream', '\x4a\x02hi'],
  ...['Integer', 'Long', 'Double', 'Boolean', 'String'].map((type) => [
    `application/x-java-object;type=java.lang.${type}`,
    type === 'Boolean' ? 'true' : '12',
  ]),
];
const ACCEPTS = ['*/*', 'text/*;q=0.5, application/json;q=0.9, */*;q=0.1', 'application/x-protostream, text/plain'];
const TAGS = ['*', '"7"', 'W/"7", "8" , 9'];
const headers = new TextMutator([...BODIES.map(([type]) => type), ...ACCEPTS, ...TAGS], {
  words: ['utf', '16le', 'gbk', 'replacement'],
  longest: limits.httpHeaderBytes,
});

const SETTINGS = [
  { mode: 'replicated', replication: 'sync', lifespan: '1.5h', maxIdle: 500, store: { type: 'local', preload: true } },
  { owners: 3, segments: 16, eviction: { maxBytes: '64MB', policy: 'lru', regions: [{ prefix: 'a/', maxCount: 5 }] } },
  {
    indexing: { storage: 'filesystem', path: 'a/b', entities: ['a.B'] },
    query: { defaultMaxResults: 5, analyzers: ANALYZERS },
  },
];
const CONFIGS = SETTINGS.flatMap((one) => [one, configOf(defineCache('c', one))]).map((one) => JSON.stringify(one));
const configs = new TextMutator(CONFIGS);

/** The endpoint refuses any other body before it looks for settings. */
function objectIn(text: string): object | undefined {
  try {
    const document = JSON.parse(text);
    return Object.getPrototypeOf(document) === Object.prototype ? document : undefined;
  } catch {
    return undefined;
  }
}

const defined = (document: object) => defineCache('c', settingsOfDocument('c', document));
const schemas = SchemaSet.empty;
const refusals = [InvalidArgumentError, LimitExceededError, HttpError];

export const restEntries: Entry[] = [
  {
    name: 'media types and bodies',
    draw(random) {
      const [type, text] = random.pick(BODIES);
      const [changed, accept] = [random.int(0, 2), random.pick(ACCEPTS)];
      return {
        type: changed === 0 ? headers.mutate(type, random) : type,
        accept: changed === 1 ? headers.mutate(accept, random) : accept,
        body: changed === 2 ? mutateBytes(Buffer.from(text, 'latin1'), random) : Buffer.from(text, 'latin1'),
        role: random.pick(['value', 'value', 'key', 'source']),
      };
    },
    parse({ type, accept, body, role }) {
      const media = parseMediaType(type);
      if (role === 'source') return decodeSource(body, media);
      const wrapped = role === 'key' ? readKey(String(body), media, schemas) : readValue(body, media, schemas);
      JSON.parse(listedJson(wrapped, schemas));
      return writeValue(wrapped, negotiate(accept, offersFor(wrapped)), schemas);
    },
    refusals,
  },
  {
    name: 'preconditions',
    draw: (random) => ({
      'if-match': headers.mutate(random.pick(TAGS), random),
      'if-none-match': headers.mutate(random.pick(TAGS), random),
    }),
    parse(given) {
      const conditions = new Preconditions({ header: (name) => given[name] });
      conditions.checkMatch(7);
      return conditions.excludes(7);
    },
    refusals: [HttpError],
    check: (_, given) => assert.match(given['if-match'], /[*7]/),
  },
  {
    name: 'cache configurations',
    draw: (random) => configs.mutate(random.pick(CONFIGS), random),
    parse(text: string) {
      const document = objectIn(text);
      return document ? defined(document) : REFUSED;
    },
    refusals,
    check: (definition) => assert.deepEqual(defined(objectIn(JSON.stringify(configOf(definition)))), definition),
  },
];
