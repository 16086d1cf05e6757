import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { type Address, formatAddress } from '../../proto/address.ts';
import { messageOf, StartupError } from '../../proto/errors.ts';

type PortFlag = '--port' | '--cluster-port';

/** A node is started from the command line or by `startNode`, and cannot tell which. */
const SETTINGS = {
  '--host': "--host (or the option 'host')",
  '--port': "--port (or the option 'port')",
  '--cluster-port': "--cluster-port (or the option 'clusterPort')",
};

/** Binds the server, and returns the IP address and port that it got. */
export async function listen(server: Server, address: Address, portFlag: PortFlag): Promise<AddressInfo> {
  try {
    await once(server.listen(address.port, address.host), 'listening');
  } catch (error) {
    throw bindFailure(error, address, portFlag);
  }
  // What can fail from here on is a single accept, for want of file descriptors. The server goes on listening.
  server.on('error', () => {});
  return server.address() as AddressInfo;
}

/** Says why an address could not be bound, and which setting to change. */
export function bindFailure(error: unknown, address: Address, portFlag: PortFlag): StartupError {
  return new StartupError(`Cannot listen on ${formatAddress(address)}: ${explain(error, address, portFlag)}.`, {
    cause: error,
  });
}

function explain(error: unknown, { host, port }: Address, portFlag: PortFlag): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case 'EADDRINUSE':
      return `port ${port} is in use. Stop whatever holds it, or choose another with ${SETTINGS[portFlag]}`;
    case 'EACCES':
      return `this user may not use port ${port}. Choose another with ${SETTINGS[portFlag]}`;
    case 'EADDRNOTAVAIL':
    case 'EAFNOSUPPORT':
      return `${host} is not an address of this machine. Choose one that is with ${SETTINGS['--host']}`;
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return `the name ${host} does not resolve. Give an address of this machine with ${SETTINGS['--host']}`;
    default:
      return `${messageOf(error)}. Check ${SETTINGS['--host']} and ${SETTINGS[portFlag]}`;
  }
}
