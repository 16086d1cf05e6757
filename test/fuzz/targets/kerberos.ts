import { Der } from '../../../node/security/kerberos/der.ts';
import { parseKeytab } from '../../../node/security/kerberos/keytab.ts';
import { framed, parseRequest } from '../../../node/security/kerberos/tokens.ts';
import { StartupError, UnauthenticatedError } from '../../../proto/errors.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import type { Entry } from '../target.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** Now and then a value is damaged before it is wrapped, so that the lengths around the damage hold. */
function token(random: SeededRandom): Buffer {
  const value = (tag: number, ...parts: Buffer[]) => {
    const bytes = Der.encode(tag, Buffer.concat(parts));
    return random.chance(0.03) ? mutateBytes(bytes, random) : bytes;
  };
  const fields = (all: Record<number, Buffer>) =>
    value(0x30, ...Object.entries(all).map(([number, field]) => value(0xa0 + Number(number), field)));
  const integer = (number: number) => value(0x02, Buffer.of(number));
  const sealed = (length: number) => fields({ 0: integer(18), 2: value(0x04, Buffer.alloc(length, 7)) });
  const ticket = value(0x61, fields({ 0: integer(5), 3: sealed(300) }));
  const request = value(0x6e, fields({ 0: integer(5), 1: integer(14), 3: ticket, 4: sealed(90) }));
  const plain = framed(Buffer.concat([hex('0100'), request]));
  if (random.chance(0.5)) return plain;
  const offer = fields({ 0: value(0x30, value(0x06, hex('2a864886f712010202'))), 2: value(0x04, plain) });
  return value(0x60, value(0x06, hex('2b0601050502')), value(0xa0, offer));
}

/** A hole, and then a key of HTTP/a@R. */
const KEYTAB = hex(
  `0502 fffffffe 0000 0000002b 0002 000152 000448545450 000161 00000001 00000000 02 0011 0010 ${'07'.repeat(16)}`,
);

export const entries: Entry[] = [
  { name: 'token', draw: token, parse: parseRequest, refusals: [UnauthenticatedError] },
  { name: 'keytab', draw: (random) => mutateBytes(KEYTAB, random), parse: parseKeytab, refusals: [StartupError] },
];
