import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { reasonFor } from './differences.ts';
import { agree, outcomeOf } from './outcome.ts';
import { InfinispanSide, TesseraSide } from './sides.ts';
import { asCase, type Layout, titleOf } from './subject.ts';
import { SUBJECTS } from './subjects/index.ts';

const LAYOUTS: readonly Layout[] = ['indexed', 'unindexed'];

let tessera: TesseraSide;
let infinispan: InfinispanSide;

beforeAll(async () => {
  infinispan = await InfinispanSide.start();
  tessera = await TesseraSide.start();
});

afterAll(async () => {
  await infinispan?.stop();
  await tessera?.stop();
});

describe.each(SUBJECTS)('$name', (subject) => {
  beforeAll(async () => {
    for (const side of [tessera, infinispan]) {
      for (const layout of LAYOUTS) {
        await side.create(subject, layout);
        await side.fill(subject, layout);
      }
    }
  });

  for (const layout of LAYOUTS) {
    for (const query of subject.cases.map(asCase)) {
      const reason = reasonFor(query, layout);
      const peerLayout = subject.needsIndex && !query.withoutIndex ? 'indexed' : layout;

      test(`${layout}, ${titleOf(query)} ${reason ? `differs: ${reason}` : 'agrees'}`, async () => {
        const ours = await outcomeOf(tessera, subject, layout, query);
        const theirs = await outcomeOf(infinispan, subject, peerLayout, query);
        const both = `Tessera: ${JSON.stringify(ours)}\nInfinispan: ${JSON.stringify(theirs)}\n`;
        expect(agree(ours, theirs, query), both).toBe(reason === undefined);
        if (reason === undefined) expect('refusal' in ours, both).toBe(query.refused === true);
      });
    }
  }
});
