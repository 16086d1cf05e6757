import { wireWith } from '../planted.ts';

export const entries = wireWith(() => {
  for (;;);
});
