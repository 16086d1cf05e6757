import { wireWith } from '../planted.ts';

export const entries = wireWith(() => {
  Buffer.alloc(0).readUInt8(0);
});
