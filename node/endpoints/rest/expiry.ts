// Infinispan's headers for when an entry ends.
import type { WriteOptions } from '../../../proto/calls/call-options.ts';
import type { Metadata } from '../../../proto/calls/operation.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { NEVER } from '../../../proto/units.ts';
import { deadline } from '../../storage/lifetime.ts';
import type { Call } from './call.ts';
import { quoted } from './failures.ts';

const LIFESPAN = 'timeToLiveSeconds';
const MAX_IDLE = 'maxIdleTimeSeconds';

export function expiryOf(call: Call): WriteOptions {
  return { lifespan: durationOf(call, LIFESPAN), maxIdle: durationOf(call, MAX_IDLE) };
}

export function refuseExpiry(call: Call): void {
  for (const name of [LIFESPAN, MAX_IDLE]) {
    if ((durationOf(call, name) ?? NEVER) === NEVER) continue;
    throw new InvalidArgumentError(`The header ${name} applies only to a PUT or POST of an entry.`);
  }
}

/** Durations are rounded up: sent back as 0, one would ask for the cache's default. */
export function expiryHeaders(metadata: Metadata | undefined): Record<string, string> {
  if (!metadata?.lifespanMs && !metadata?.maxIdleMs) return {};
  const { created, lifespanMs, lastUsed, maxIdleMs } = metadata;
  return {
    created: `${created}`,
    expires: new Date(deadline(created, lifespanMs, lastUsed, maxIdleMs)).toUTCString(),
    ...(lifespanMs > 0 && { [LIFESPAN]: `${Math.ceil(lifespanMs / 1000)}` }),
    ...(maxIdleMs > 0 && { [MAX_IDLE]: `${Math.ceil(maxIdleMs / 1000)}`, lastUsed: `${lastUsed}` }),
  };
}

/** Undefined for the cache's default. */
function durationOf(call: Call, name: string): number | undefined {
  const seconds = call.header(name.toLowerCase()) ?? '0';
  const ms = /^-?\d+$/.test(seconds) ? Number(seconds) * 1000 : NaN;
  if (ms <= limits.durationMs) return ms < 0 ? NEVER : ms || undefined;
  throw new InvalidArgumentError(
    `The header ${name} must be whole seconds up to 1,000 years, 0 for the cache's default or -1 for never; ` +
      `not ${quoted(seconds)}.`,
  );
}
