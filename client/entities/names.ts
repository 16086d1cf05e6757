import { InvalidArgumentError } from '../../proto/errors.ts';
import { COMMON_TYPES_FILE, COMMONS, LAT_LNG_FILE } from '../../proto/schema/protostream.ts';
import { shown } from '../../proto/values/value-errors.ts';
import type { CommonValues } from './entity-api.ts';

/** A type's full name, and the file to import for it. */
export interface Imported {
  readonly name: string;
  readonly file: string;
}

const common = (name: string): Imported => ({ name: `${COMMONS}.${name}`, file: COMMON_TYPES_FILE });

export const COMMON_TYPES: Readonly<Record<keyof CommonValues, Imported>> = {
  BigInteger: common('BigInteger'),
  BigDecimal: common('BigDecimal'),
  UUID: common('UUID'),
  Date: common('Date'),
  Instant: common('Instant'),
  LocalDate: common('LocalDate'),
  LocalTime: common('LocalTime'),
  LocalDateTime: common('LocalDateTime'),
  ZonedDateTime: common('ZonedDateTime'),
  LatLng: { name: 'google.type.LatLng', file: LAT_LNG_FILE },
};

// Names go into the schema as they are, so these two checks are what keeps them from being anything more.

export function checkName(name: unknown, what: string): string {
  if (typeof name === 'string' && /^[A-Za-z_]\w*$/.test(name)) return name;
  throw new InvalidArgumentError(`${what} must be made of ASCII letters, digits and '_', and ${shown(name)} is not.`);
}

export function checkFullName(name: unknown, what: string): string {
  if (typeof name === 'string' && /^[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*$/.test(name)) return name;
  throw new InvalidArgumentError(`${what} needs a full name such as 'library.Book', not ${shown(name)}.`);
}

export function packageOf(fullName: string): string {
  return fullName.slice(0, Math.max(0, fullName.lastIndexOf('.')));
}

export function shortNameOf(fullName: string): string {
  return fullName.slice(fullName.lastIndexOf('.') + 1);
}
