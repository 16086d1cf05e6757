import { type Address, formatAddress } from '../../proto/address.ts';
import type { Channel } from '../../proto/grpc/dial.ts';
import { isLoopback } from '../../proto/loopback.ts';
import type { ConnectOptions } from '../api.ts';
import { mechanismFor } from './auth-options.ts';
import { logIn } from './log-in.ts';

/** Logs a channel in to the server at its other end. */
export type Login = (channel: Channel, server: Address) => Promise<void>;

interface Circumstances {
  readonly encrypted: boolean;
  readonly timeoutMs: number;
  readonly warn: (message: string) => void;
}

/** Checks the option `auth`. Undefined without it. */
export async function loginFor(
  auth: ConnectOptions['auth'],
  { encrypted, timeoutMs, warn }: Circumstances,
): Promise<Login | undefined> {
  if (auth === undefined) return undefined;
  const mechanism = mechanismFor(auth, timeoutMs);
  await mechanism.prepare?.();
  let exposed = encrypted ? undefined : mechanism.exposes;
  return (channel, server) => {
    if (exposed !== undefined && !isLoopback(server.host)) {
      warn(`The ${exposed} goes to ${formatAddress(server)} without encryption. Turn on 'tls'.`);
      exposed = undefined;
    }
    return logIn(channel, server, mechanism, warn);
  };
}
