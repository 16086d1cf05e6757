import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { type Candidate, place } from '../../../../cluster/topology/placement.ts';

type Table = readonly (readonly MemberId[])[];

const member = (n: number, zone = '', machine = `host${n}`): Candidate => ({ id: `m${n}` as MemberId, zone, machine });
const members = (count: number, zones = 1) => Array.from({ length: count }, (_, n) => member(n, `zone${n % zones}`));
const empty = (segments: number): Table => Array.from({ length: segments }, () => []);
const copiesOf = (table: Table, { id }: Candidate) => table.filter((owners) => owners.includes(id)).length;
const primariesOf = (table: Table, { id }: Candidate) => table.filter(([primary]) => primary === id).length;
const range = (values: number[]) => Math.max(...values) - Math.min(...values);
const moved = (from: Table, to: Table) => to.flatMap((ids, s) => ids.filter((id) => !from[s].includes(id))).length;
const zonesOf = (some: Candidate[]) => new Set(some.map(({ zone }) => zone)).size;
const machinesOf = (some: Candidate[]) => new Set(some.map(({ zone, machine }) => `${zone}/${machine}`)).size;

const settings = { seed: 1, numRuns: Number(process.env.PLACEMENT_RUNS ?? 150) };

/** Lopsided zones, shared machines, and a present table that may hold anything. */
const anyCase = fc.record({
  candidates: fc
    .array(fc.tuple(fc.constantFrom('', 'a', 'a', 'b', 'c'), fc.nat(3)), { minLength: 1, maxLength: 10 })
    .map((sites) => sites.map(([zone, machine], n) => member(n, zone, `host${machine}`))),
  copies: fc.constantFrom(1, 2, 2, 3, 3, 4, 5, Infinity),
  current: fc.array(
    fc.array(
      fc.nat(11).map((n) => member(n).id),
      { maxLength: 6 },
    ),
    { maxLength: 40, size: 'max' },
  ),
});

const evenCase = fc.record({
  count: fc.integer({ min: 4, max: 24 }),
  copies: fc.integer({ min: 1, max: 3 }),
  segments: fc.constantFrom(60, 256, 271),
});

test('every segment gets its copies, over as many zones and machines as there can be', () => {
  const property = fc.property(anyCase, ({ candidates, copies, current }) => {
    const wanted = [candidates.length, zonesOf(candidates), machinesOf(candidates)].map((n) => Math.min(n, copies));
    for (const ids of place(candidates, copies, current)) {
      const owners = candidates.filter(({ id }) => ids.includes(id));
      expect([ids.length, owners.length, zonesOf(owners), machinesOf(owners)]).toEqual([wanted[0], ...wanted]);
    }
  });
  fc.assert(property, settings);
});

test('no copy or primary could go to a member that has two fewer without harming the spread', () => {
  const property = fc.property(anyCase, ({ candidates, copies, current }) => {
    const table = place(candidates, copies, current);
    for (const ids of table) {
      const owners = ids.map((id) => candidates.find((candidate) => candidate.id === id)!);
      for (const backup of owners) expect(primariesOf(table, owners[0]) - primariesOf(table, backup)).toBeLessThan(2);
      for (const from of owners) {
        for (const to of candidates.filter(({ id }) => !ids.includes(id))) {
          const swapped = owners.map((owner) => (owner === from ? to : owner));
          if (zonesOf(swapped) < zonesOf(owners) || machinesOf(swapped) < machinesOf(owners)) continue;
          expect(copiesOf(table, from) - copiesOf(table, to)).toBeLessThan(2);
        }
      }
    }
  });
  fc.assert(property, settings);
});

test('placing a placement changes nothing, and neither does the order of the candidates', () => {
  const property = fc.property(anyCase, ({ candidates, copies, current }) => {
    const table = place(candidates, copies, current);
    expect(place(candidates, copies, table)).toEqual(table);
    expect(place(candidates.toReversed(), copies, current)).toEqual(table);
  });
  fc.assert(property, settings);
});

test('alike members in equal zones are within one of each other, from any start', () => {
  const property = fc.property(anyCase, fc.integer({ min: 1, max: 4 }), ({ candidates, copies, current }, zones) => {
    const alike = members(zones * Math.ceil(candidates.length / zones), zones);
    const table = place(alike, copies, current);
    expect(range(alike.map((one) => copiesOf(table, one)))).toBeLessThanOrEqual(1);
    expect(range(alike.map((one) => primariesOf(table, one)))).toBeLessThanOrEqual(1);
  });
  fc.assert(property, settings);
});

test("a join moves only the newcomer's share", () => {
  const property = fc.property(evenCase, ({ count, copies, segments }) => {
    const before = place(members(count - 1), copies, empty(segments));
    expect(moved(before, place(members(count), copies, before))).toBe(Math.floor((segments * copies) / count));
  });
  fc.assert(property, settings);
});

test("a departure moves little more than the departed member's copies", () => {
  const property = fc.property(evenCase, fc.nat(), ({ count, copies, segments }, pick) => {
    const all = members(count);
    const before = place(all, copies, empty(segments));
    const after = place(all.toSpliced(pick % count, 1), copies, before);
    expect(moved(before, after)).toBeLessThanOrEqual(copiesOf(before, all[pick % count]) + 1);
  });
  fc.assert(property, settings);
});

test('a cluster that grows over three zones moves little and keeps most primaries at each step', () => {
  let table = place(members(3, 3), 2, empty(256));
  for (let count = 4; count <= 24; count++) {
    const next = place(members(count, 3), 2, table);
    expect(moved(table, next)).toBeLessThanOrEqual(1.2 * Math.floor(512 / count));
    expect(next.filter(([primary], s) => primary !== table[s][0]).length).toBeLessThanOrEqual((2 * 256) / count);
    table = next;
  }
});

test('a member that joins a replicated cache takes only its share of the primaries', () => {
  const before = place(members(3), Infinity, empty(256));
  const after = place(members(4), Infinity, before);
  expect(after.filter(([primary], s) => primary !== before[s][0])).toHaveLength(64);
});

test('with fewer copies wanted, owners are dropped and next to nothing is copied', () => {
  const before = place(members(7), 3, empty(256));
  expect(moved(before, place(members(7), 2, before))).toBe(0);
});

test("the other copies of a member's segments are scattered, whether the cluster was born or grew", () => {
  const all = members(10);
  const grown = all.reduce((table, _, n) => place(all.slice(0, n + 1), 2, table), empty(256));
  for (const table of [place(all, 2, empty(256)), grown]) {
    for (const one of all) {
      const own = table.filter((owners) => owners.includes(one.id));
      const shared = all.filter((other) => other !== one).map((other) => copiesOf(own, other));
      expect(shared.filter((count) => count > 0).length).toBeGreaterThanOrEqual(8);
      expect(Math.max(...shared)).toBeLessThan(own.length / 3);
    }
  }
});

test('without candidates no segment has an owner', () => {
  expect(place([], 2, [[member(1).id], []])).toEqual([[], []]);
});
