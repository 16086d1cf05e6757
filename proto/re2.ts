import { createRequire } from 'node:module';
import type * as library from 're2js';

/** The engine for users' patterns, which matches in linear time. It is large, so it is loaded on first use. */
export function re2(): typeof library {
  return createRequire(import.meta.url)('re2js');
}
