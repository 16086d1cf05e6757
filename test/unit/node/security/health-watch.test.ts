import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { service } from 'grpc-health-check';
import { expect, onTestFinished, test } from 'vitest';
import { startLoneNode } from '../../../contract/cluster.ts';
import { openGrpc, plainClient } from '../../../security/access/plain-grpc.ts';

test('a node keeps nothing of the services whose health a stranger has watched', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  setFlagsFromString('--no-expose-gc');
  const held = () => {
    collect();
    return process.memoryUsage().heapUsed;
  };
  const node = await startLoneNode({ login: true, shutdownTimeoutMs: 0 });
  const client = plainClient(node.address);
  onTestFinished(() => node.close().finally(() => client.close()));
  const { path, requestSerialize, responseDeserialize } = service.Watch;
  const watch = async (name: string) => {
    const call = openGrpc(client, {}, path, requestSerialize({ service: name })).on('error', () => {});
    const [response] = await once(call, 'data');
    call.cancel();
    return responseDeserialize(response);
  };
  expect(await watch('')).toEqual({ status: 'SERVING' });
  const before = held();
  for (let at = 0; at < 200; at++) {
    expect(await watch(`${at}`.padEnd(60_000, 'x'))).toEqual({ status: 'SERVICE_UNKNOWN' });
  }
  expect(held() - before).toBeLessThan(6_000_000);
});
