import type { Log } from '../../../cluster/runtime/runtime.ts';
import type { Clock } from '../../../proto/clock.ts';
import type { NodeSettings } from '../../config/settings.ts';
import type { Directory } from '../directory.ts';
import type { Methods } from './mechanism.ts';
import { passwordMethods } from './password.ts';

export interface LoginParts {
  readonly directory: Directory;
  readonly clock: Clock;
  readonly log: Log;
}

/** Every way to log in that the settings turn on, the preferred first. */
export function loginMethods(_settings: NodeSettings, parts: LoginParts): Methods {
  const all: Methods[] = [passwordMethods(parts.directory)];
  return { mechanisms: all.flatMap(({ mechanisms }) => mechanisms), schemes: all.flatMap(({ schemes }) => schemes) };
}
