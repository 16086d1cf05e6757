import type { UserRecord } from '../../../../../cluster/topology/accounts.ts';
import { resolveSettings } from '../../../../../node/config/settings.ts';
import { Directory } from '../../../../../node/security/directory.ts';
import { Logins } from '../../../../../node/security/login/logins.ts';
import type { Mechanism } from '../../../../../node/security/login/mechanism.ts';
import { loginMethods } from '../../../../../node/security/login/methods.ts';
import { systemClock } from '../../../../../proto/clock.ts';
import { scramKeys } from '../../../../../proto/security/scram.ts';
import { Signal } from '../../../../../proto/signal.ts';
import { memoryLog } from '../../../../support/certificates.ts';

export const HERE = { address: '192.0.2.1' };

export const basic = (name: string, password: string) =>
  `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`;

/** With the salt and the rounds of RFC 7677's example, which are also quick to hash. */
export async function userRecord(name: string, password: string): Promise<UserRecord> {
  const salt = 'W22ZaJ0SNY7soEsUEjb6gQ==';
  const scram = {} as never;
  for (const hash of ['sha256', 'sha384', 'sha512'] as const) {
    const { storedKey, serverKey } = await scramKeys(hash, password, Buffer.from(salt, 'base64'), 4096);
    const keys = { storedKey: storedKey.toString('base64'), serverKey: serverKey.toString('base64') };
    Object.assign(scram, { [hash]: { salt, iterations: 4096, ...keys } });
  }
  return { name, stamp: password, grants: ['admin'], verifiers: { scram } };
}

/** A node's logins without the node. Its clock stands still, and leaps over every wait. */
export function loginDesk(users: UserRecord[], options = {}, more: Mechanism[] = []) {
  const agreement = { topology: { accounts: { version: 1, users, roles: [], seed: 'seed' } }, changed: new Signal() };
  const directory = new Directory(agreement as never, true);
  const started = Date.now();
  let now = 0;
  const clock = {
    ...systemClock,
    now: () => now,
    wall: () => started + now,
    after(delayMs: number, callback: () => void) {
      now += delayMs;
      return systemClock.after(0, callback);
    },
  };
  const [log, trail, cluster] = [memoryLog(), [], { notReady: undefined as string | undefined }];
  const { mechanisms, schemes } = loginMethods(resolveSettings(options), { directory, clock, log });
  const methods = { mechanisms: [...mechanisms, ...more], schemes };
  const logins = new Logins({ methods, directory, cluster, clock, audit: (event) => void trail.push(event) });
  return {
    logins,
    directory,
    cluster,
    trail,
    log,
    pass: (ms: number) => (now += ms),
    identify: async (authorization: string, address = HERE.address) => logins.identify({ authorization, address }),
    setUsers(next: UserRecord[]) {
      const { accounts } = agreement.topology;
      agreement.topology = { accounts: { ...accounts, version: accounts.version + 1, users: next } };
      agreement.changed.emit();
    },
    /** The last step of an exchange in which the client says these things. */
    async say(mechanism: string, ...messages: string[]) {
      const exchange = logins.start(mechanism, HERE);
      const steps = [];
      for (const message of messages) steps.push(await exchange.step(Buffer.from(message)));
      return steps.at(-1);
    },
  };
}
