import { InvalidQueryError, LimitExceededError } from '../../../proto/errors.ts';
import type { Place } from './tree.ts';

const QUOTED_LENGTH = 80;

/** `advice` is empty, or sentences that each begin with a space, as `didYouMean` returns them. */
export function invalid(cause: string, place: Place, advice = ''): InvalidQueryError {
  return new InvalidQueryError(`${cause} (${describe(place)}).${advice}`);
}

export function excessive(cause: string, place: Place, advice: string): LimitExceededError {
  return new LimitExceededError(`${cause} (${describe(place)}).${advice}`);
}

/** For a part of Ickle that Tessera recognises and does not run. */
export function unsupported(feature: string, place: Place, advice = ''): InvalidQueryError {
  return invalid(`Tessera does not support ${feature} yet`, place, advice);
}

/** Shows the user's text in a message, cut short if it is long. */
export function quoted(text: string): string {
  return text.length > QUOTED_LENGTH ? `'${text.slice(0, QUOTED_LENGTH)}…'` : `'${text}'`;
}

function describe({ line, column }: Place): string {
  return line === 1 ? `column ${column}` : `line ${line}, column ${column}`;
}
