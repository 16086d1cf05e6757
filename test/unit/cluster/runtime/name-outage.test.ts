import { lookup } from 'node:dns/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openSystemNetwork } from '../../../../cluster/runtime/system-network.ts';

vi.mock('node:dns/promises');

const HOST = '127.0.0.1';
const answer = async () => [{ address: HOST, family: 4 }];

/** A network that sends to itself by name, and whose first look-up has succeeded. */
async function namedNetwork() {
  const network = await openSystemNetwork({ host: HOST, port: 0 });
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => {
    clock.mockRestore();
    return network.close();
  });
  const pingLater = async () => {
    now += 5000;
    await new Promise((resolve) => setImmediate(resolve));
    const arrived = new Promise((resolve) => network.onDatagram(resolve));
    network.sendDatagram({ host: 'member.test', port: network.port }, Buffer.from('ping'));
    await arrived;
  };
  vi.mocked(lookup).mockReset().mockImplementation(answer);
  await pingLater();
  return pingLater;
}

test('a member stays within reach while look-ups of its name fail, and the name is asked for again', async () => {
  const pingLater = await namedNetwork();
  vi.mocked(lookup).mockRejectedValue(new Error('EAI_AGAIN'));
  for (let i = 0; i < 5; i++) await pingLater();
  expect(lookup).toHaveBeenCalledTimes(6);
});

test('a look-up that hangs holds up no datagram, and no others pile up behind it', async () => {
  const pingLater = await namedNetwork();
  vi.mocked(lookup).mockReturnValue(new Promise(() => {}));
  for (let i = 0; i < 5; i++) await pingLater();
  expect(lookup).toHaveBeenCalledTimes(2);
});
