import { wireWith } from '../planted.ts';

export const entries = wireWith(() => {
  const kept = [];
  for (;;) kept.push(new Array(1_000_000).fill(0.5));
});
