import { formatAddress } from '../../proto/address.ts';
import { InternalError, messageOf } from '../../proto/errors.ts';
import { type Flags, loadSettings } from '../config/command-line.ts';
import { interruption, untilAborted } from './interrupt.ts';
import { capNursery } from './nursery.ts';

/** Runs one node until a signal stops it, or until it stops itself. */
export async function serve(flags: Flags): Promise<void> {
  const interrupted = interruption();
  const settings = await loadSettings(flags, process.env);
  await capNursery();
  const { startServer } = await import('../server.ts');
  const { HostedCode } = await import('../../client/tasks/hosted-code.ts');
  if (interrupted.aborted) return;

  const server = await startServer(settings, (node) => new HostedCode(node));
  const failed = new Promise<never>((_, reject) =>
    server.failed.on((error) => reject(new InternalError(`The node stopped itself: ${messageOf(error)}`))),
  );
  const halted = new Promise<void>((resolve) => server.halted.on(resolve));
  const run = async (): Promise<void> => {
    try {
      await server.ready(interrupted);
      const addresses = { client: formatAddress(server.clientAddress), cluster: formatAddress(server.clusterAddress) };
      server.log.info(addresses, `Ready for clients at ${addresses.client}`);
      await untilAborted(interrupted);
    } catch (error) {
      if (!interrupted.aborted) throw error;
    } finally {
      await server.stop();
    }
  };
  await Promise.race([failed, halted, run()]);
}
