import { WireReader } from '../../proto/wire/reader.ts';
import { Patches } from '../simulation/patch.ts';
import type { Entry } from './target.ts';
import { entries } from './targets/wire.ts';

/** The wire target, with a reader that does `fault` where it should refuse a length that runs past the end. */
export function wireWith(fault: () => void): Entry[] {
  new Patches().around(WireReader, 'delimitedEnd', (_, original) => {
    try {
      return original();
    } catch {
      fault();
    }
  });
  return entries;
}
