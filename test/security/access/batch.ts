import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { Kind } from '../../../proto/calls/operation.ts';
import { OperationKindSchema } from '../../../proto/generated/tessera/grid/v1/batch_pb.ts';
import { aliasOf } from '../../../proto/transactions/step.ts';
import { collect } from '../../contract/cluster.ts';
import { segment, text } from './grpc.ts';
import { callGrpc, encodeMessage, refusal } from './plain-grpc.ts';
import {
  type Endpoint,
  eitherOnCache,
  type Login,
  type Need,
  type Outcome,
  onCache,
  onCluster,
  type Row,
} from './rules.ts';
import { EXTRA_SCHEMA, outcomes, ROOT, type Stage } from './stage.ts';

const [key, value] = [text('k'), text('new')];
const METADATA = '___protobuf_metadata';
let sequence = 0;
let transaction = randomBytes(16);

async function send(stage: Stage, login: Login, kind: string, { cache = 'books', ...fields }) {
  const topologyVersion = stage.server.backend.cluster.agreement.topology.version;
  const dated = ['prepare', 'commit', 'resolve'].includes(kind) && { number: topologyVersion };
  const operation = {
    ...{ scope: { cache, clientId: 7, topologyVersion }, id: 1, sequence: ++sequence },
    ...{ kind: `OPERATION_KIND_${kind.toUpperCase()}`, ...dated, ...fields },
    ...(Kind[kind] >= Kind.lock && { transaction: fields.transaction ?? transaction, segment }),
    ...(kind === 'forget' && { value: fields.transaction ?? transaction }),
  };
  const path = '/tessera.grid.v1.CacheService/Batch';
  const [result] = (await callGrpc(stage, login, path, { operations: [operation] }, ({ results }) => results)).results;
  if (result.status === 'STATUS_OK' || (result.status === 'STATUS_MISS' && !result.errorCode)) return result;
  throw refusal(result.errorCode ?? result.status, result.reason);
}

type Op = (kind: string) => Row;

const op =
  (needs: Need, fields: object, outcome: Outcome): Op =>
  (kind) => ({ needs, call: (stage, login) => send(stage, login, kind, fields), ...outcome });

const step = (accesses: object[], segments: object[] = []) => ({
  value: encodeMessage('TransactionStep', { accesses, segments }),
});
const PUT = { kind: 'OPERATION_KIND_PUT', key, value };
const OTHER = [{ cache: 'books', segment: 1 - segment }];

/** Begins a new transaction, which takes these steps as an administrator. */
const begun =
  (...steps: [kind: string, fields: object][]) =>
  async (stage: Stage) => {
    const id = randomBytes(16);
    transaction = id;
    for (const kind of ['abort', 'forget']) stage.undo.push(() => send(stage, ROOT, kind, { transaction: id }));
    for (const [kind, fields] of steps) await send(stage, ROOT, kind, fields);
  };
const prepared = begun(['prepare', step([PUT], OTHER)]);
const committed = begun(['commit', step([PUT], OTHER)]);
const isLocked = async (stage: Stage) =>
  (await send(stage, ROOT, 'renew', { key, transaction: randomBytes(16) })).value?.includes(aliasOf(transaction)) ===
  true;

/** A segment keeps a note of a transaction from when it is prepared or decided until it is finished or forgotten. */
function isNoted({ server: { backend } }: Stage): boolean {
  const { id } = backend.cluster.agreement.topology.caches.find(({ definition }) => definition.name === 'books');
  return backend.replicator.copiesById(id).roles[segment].replica.notes.bytes > 0;
}

const [WRITE, READ_WRITE, TAKE_PART] = [onCache('write'), onCache('read', 'write'), eitherOnCache('read', 'write')];
const OK = { status: 'STATUS_OK' };
const schemaName = { cache: METADATA, key: text('extra.proto') };

const kinds: Record<string, Op | Op[]> = {
  get: [
    op(onCache('read'), { key }, { answer: { value: text('old') } }),
    op('any role', { cache: METADATA, key: text('shop.proto') }, { answer: OK }),
  ],
  put: [
    op(WRITE, { key, value }, outcomes.replaced),
    op(onCluster('schema'), { ...schemaName, value: text(EXTRA_SCHEMA) }, outcomes.schemaRegistered),
  ],
  remove: [op(WRITE, { key }, outcomes.removed), op(onCluster('schema'), schemaName, outcomes.schemaRemoved)],
  clear: [
    op(onCache('bulkWrite'), { segment }, outcomes.removed),
    op(
      onCluster('schema'),
      { cache: METADATA },
      {
        async arrange({ grid, undo }) {
          const shop = await grid.schemas.get('shop.proto');
          undo.push(() => grid.schemas.register('shop.proto', shop));
        },
        done: async ({ grid }) => (await grid.schemas.names()).length === 0,
      },
    ),
  ],
  count: op(onCache('bulkRead'), { segment }, { answer: { number: expect.toSatisfy((count) => count > 0) } }),
  scan: op(onCache('bulkRead'), { segment }, { answer: { value: expect.toSatisfy((page) => page.includes('old')) } }),
  evict: op(WRITE, { key }, outcomes.removed),
  pin: op(WRITE, { key, number: 3_600_000 }, outcomes.pinned),
  invoke: op(
    onCache('read', 'write', 'exec'),
    { key, value: encodeMessage('ComputeCall', { name: 'renew' }) },
    outcomes.replaced,
  ),
  lock: op(READ_WRITE, { key }, { arrange: begun(), answer: { value: text('old') }, done: isLocked }),
  renew: op(
    READ_WRITE,
    { key, transaction: randomBytes(16) },
    {
      arrange: begun(['lock', { key }]),
      answer: { value: expect.toSatisfy((holder) => holder?.includes(aliasOf(transaction))) },
    },
  ),
  prepare: op(WRITE, step([PUT], OTHER), { arrange: begun(), answer: OK, done: isNoted }),
  commit: [
    op(WRITE, step([PUT]), { arrange: begun(), ...outcomes.replaced }),
    op(onCache('read'), step([{ kind: 'OPERATION_KIND_GET', key }]), { arrange: begun(), answer: OK }),
  ],
  // A get would wait for the prepared write.
  finish: op(
    TAKE_PART,
    {},
    { arrange: prepared, done: async ({ books }) => (await collect(books.values())).includes('new') },
  ),
  abort: op(TAKE_PART, {}, { arrange: prepared, done: (stage) => !isNoted(stage) }),
  resolve: op(TAKE_PART, {}, { arrange: committed, answer: OK }),
  forget: op(TAKE_PART, {}, { arrange: committed, done: (stage) => !isNoted(stage) }),
};

export const batch: Endpoint = {
  calls() {
    const declared = OperationKindSchema.values.filter(({ number }) => number > 0);
    return [...new Set([...declared.map(({ localName }) => localName.toLowerCase()), ...Object.keys(Kind)])];
  },
  rows: Object.fromEntries(Object.entries(kinds).map(([kind, ops]) => [kind, [ops].flat().map((it) => it(kind))])),
};
