import { UnauthenticatedError } from '../../proto/errors.ts';
import type { ClientExchange, ClientMechanism } from './mechanism.ts';

export function plain(username: string, password: string): ClientMechanism {
  return { name: 'PLAIN', exposes: 'password', start: () => saying(async () => `\0${username}\0${password}`) };
}

export function oauthBearer(token: () => Promise<string>): ClientMechanism {
  return {
    name: 'OAUTHBEARER',
    exposes: 'token',
    prepare: token,
    start: () => ({
      ...saying(async () => `n,,\x01auth=Bearer ${await token()}\x01\x01`),
      // A challenge refuses the token. RFC 7628 has us acknowledge that, and then the reason comes.
      step: () => Uint8Array.of(1),
    }),
  };
}

function saying(message: () => Promise<string>): ClientExchange {
  return {
    first: async () => Buffer.from(await message()),
    step() {
      throw new UnauthenticatedError('The server has sent a challenge where none belongs.');
    },
    finish() {},
  };
}
