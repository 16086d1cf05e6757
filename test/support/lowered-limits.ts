import { onTestFinished } from 'vitest';
import { limits } from '../../proto/limits.ts';

/** For the rest of this test. */
export function lowerLimits(figures: Partial<Record<keyof typeof limits, number>>): void {
  const before = { ...limits };
  Object.assign(limits, figures);
  onTestFinished(() => void Object.assign(limits, before));
}
