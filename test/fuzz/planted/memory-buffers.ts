import { wireWith } from '../planted.ts';

export const entries = wireWith(() => {
  const kept = [];
  for (;;) kept.push(Buffer.alloc(2 ** 24, 1));
});
