// What the harness and a client process say to each other.
import type { TransactionOptions } from '../../../client/index.ts';
import type { CacheName } from '../caches.ts';
import type { Outcome } from '../history.ts';
import type { PROGRAMS } from './programs.ts';

export type Key = `${CacheName}/${string}`;

export type Program = keyof typeof PROGRAMS;
export type InputOf<Name extends Program> = Parameters<(typeof PROGRAMS)[Name]>[1];
export type ResultOf<Name extends Program> = Awaited<ReturnType<(typeof PROGRAMS)[Name]>>;
export type Terms = Pick<TransactionOptions, 'locking' | 'timeoutMs'>;

/** In a commit over several segments. */
export const MOMENTS = [
  'with its prepares on their way',
  'prepared but undecided',
  'with its decision on its way',
  'decided but unfinished',
] as const;

export type Moment = (typeof MOMENTS)[number];

export type Order =
  | {
      readonly type: 'run';
      readonly id: number;
      readonly program: Program;
      readonly input: unknown;
      readonly terms: Terms;
    }
  | { readonly type: 'freeze'; readonly moment: Moment };

export type Reply<Result = unknown> =
  | { readonly outcome: 'ok'; readonly result: Result }
  | { readonly outcome: Exclude<Outcome, 'ok'>; readonly error: string };

export type News =
  | { readonly type: 'ready' }
  | { readonly type: 'reply'; readonly id: number; readonly reply: Reply }
  | { readonly type: 'reached the moment' }
  | { readonly type: 'problem'; readonly problem: string };
