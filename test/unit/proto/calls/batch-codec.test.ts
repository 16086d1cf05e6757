import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RequestReader, RequestWriter, ResponseWriter, readResponse } from '../../../../proto/calls/batch-codec.ts';
import { Condition, Flag, Kind, Operation, type Result, Status } from '../../../../proto/calls/operation.ts';
import { InvalidArgumentError } from '../../../../proto/errors.ts';
import * as wire from '../../../../proto/generated/tessera/grid/v1/batch_pb.ts';
import { TopologySchema } from '../../../../proto/generated/tessera/grid/v1/topology_pb.ts';
import { encode } from '../../../../proto/grpc/methods.ts';

const runs = { seed: 2, numRuns: 100 };
const number = fc.oneof(fc.nat(200), fc.maxSafeNat(), fc.constantFrom(0, 127, 128, 2 ** 31, 2 ** 35 - 1, 2 ** 53 - 1));
const bytes = fc.oneof(
  fc.uint8Array(),
  fc.constantFrom(127, 128).map((length) => new Uint8Array(length)),
);
const text = fc.string({ unit: 'grapheme' });
const rarely = fc.constantFrom(1, 1, 1, 1, 0, 2 ** 53 - 1);
const hex = (message: Uint8Array) => Buffer.from(message).toString('hex');

const operation = fc
  .record({
    kind: fc.constantFrom(...Object.values(Kind)),
    condition: fc.constantFrom(...Object.values(Condition)),
    cache: fc.constantFrom('a', 'a', 'a', 'bücher'.repeat(30)),
    ...{ key: bytes, value: bytes, expectedValue: bytes, number, sequence: number, segment: fc.nat(4095) },
    ...{ flags: fc.nat(127), lifespanMs: number, maxIdleMs: number, limit: fc.nat() },
    ...{ clientId: rarely, completedBelow: rarely, topologyVersion: rarely },
  })
  .map((fields) => Object.assign(new Operation(fields.kind, ''), fields))
  .map((each) => Object.assign(each, each.hasKey && { segment: 0 }));
const requests = fc.array(fc.tuple(number, operation));

function generatedRequest(operations: [number, Operation][]) {
  const scopeOf = ({ cache, clientId, completedBelow, topologyVersion }: Operation) => ({
    cache,
    clientId: BigInt(clientId),
    completedBelow: BigInt(completedBelow),
    topologyVersion: BigInt(topologyVersion),
  });
  const scopes = operations.map(([, each]) => Object.values(scopeOf(each)).join());
  return encode(wire.BatchRequestSchema, {
    operations: operations.map(([id, each], at) => ({
      ...each,
      ...{ id: BigInt(id), number: BigInt(each.number), sequence: BigInt(each.sequence) },
      ...{ lifespanMs: BigInt(each.lifespanMs), maxIdleMs: BigInt(each.maxIdleMs) },
      scope: scopes[at] === scopes[at - 1] ? undefined : scopeOf(each),
    })),
  });
}

function readRequest(message: Uint8Array) {
  const reader = new RequestReader(message);
  const operations: [number, Operation][] = [];
  for (let next = reader.next(); next; next = reader.next()) operations.push([reader.id, next]);
  return operations;
}

test('kinds, conditions, flags and statuses have the numbers of batch.proto', () => {
  const shouted = (names: object) =>
    Object.fromEntries(
      Object.entries(names).map(([name, value]) => [name.replace(/[A-Z]/, '_$&').toUpperCase(), value]),
    );
  const { none: unspecified, ...conditions } = Condition;
  expect(wire.OperationKind).toMatchObject(shouted(Kind));
  expect(wire.Condition).toMatchObject(shouted({ unspecified, ...conditions }));
  expect(wire.Flag).toMatchObject(shouted(Flag));
  expect(wire.Status).toMatchObject(shouted(Status));
});

test('requests are written and read as the generated code does, with a scope only where it changes', () => {
  const writer = new RequestWriter();
  const property = fc.property(requests, (operations) => {
    for (const [id, each] of operations) writer.add(id, each);
    const generated = generatedRequest(operations);
    expect(hex(writer.take())).toBe(hex(generated));
    expect(readRequest(generated)).toEqual(operations);
  });
  fc.assert(property, runs);
});

test('responses are written and read as the generated code does', () => {
  const status = fc.constantFrom(...Object.values(Status));
  const times = {
    created: fc.integer({ min: 1 }),
    lifespanMs: number,
    lastUsed: number,
    maxIdleMs: number,
    pinnedUntil: number,
  };
  const metadata = fc.option(fc.record(times), { nil: undefined });
  const bigints = (it) => it && Object.fromEntries(Object.entries(it).map(([name, ms]) => [name, BigInt(ms)]));
  const result = fc.record({ status, value: bytes, number, metadata, errorCode: text, reason: text });
  const topology = { clusterId: 'c', version: 7n };
  const property = fc.property(fc.array(fc.tuple(number, result)), (results) => {
    const writer = new ResponseWriter();
    for (const [id, each] of results) writer.add(id, each);
    writer.addTopology(encode(TopologySchema, topology));
    const generated = encode(wire.BatchResponseSchema, {
      results: results.map(([id, each]) => ({
        ...each,
        id: BigInt(id),
        number: BigInt(each.number),
        metadata: bigints(each.metadata),
      })),
      topology,
    });
    expect(hex(writer.take())).toBe(hex(generated));

    const read: ([number, Result] | string)[] = [];
    readResponse(generated, { result: (...answer) => read.push(answer), topology: (seen) => read.push(hex(seen)) });
    expect(read).toEqual([...results, hex(encode(TopologySchema, topology))]);
  });
  fc.assert(property, runs);
});

test('fields of a later release are passed over', () => {
  const unknown = 'f80101' + 'fa010100' + 'fd0100000000';
  const first = (contents: string) => `${unknown}0a${hex(Uint8Array.of(contents.length / 2))}${contents}`;
  const message = Buffer.from(first(`${first(first('61'))}10071805`), 'hex');
  expect(readRequest(message)).toEqual([[7, new Operation(Kind.count, 'a')]]);
});

test.each([
  ['a field that overruns its operation', '0a02' + '2203616263'],
  ['a field that overruns its scope', '0a07' + '0a02' + '0a03616263'],
  ['a number of 2^53', '0a09' + '108080808080808010'],
  ['a message that is cut short', '0a05' + '1001'],
])('%s is refused', (_, message) => {
  expect(() => readRequest(Buffer.from(message, 'hex'))).toThrow(InvalidArgumentError);
});

test('a damaged request is read or refused, and nothing else', () => {
  const property = fc.property(requests, fc.nat(), fc.nat(255), (operations, at, byte) => {
    const message = generatedRequest(operations);
    message[at % message.length] = byte;
    try {
      readRequest(message);
    } catch (error) {
      expect(error).toBeInstanceOf(InvalidArgumentError);
    }
  });
  fc.assert(property, runs);
});
