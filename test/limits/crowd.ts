// Clients that are slow, idle or greedy, on plain sockets. Each is closed when its test ends.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { CacheService } from '../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { encode } from '../../proto/grpc/methods.ts';
import { framed } from '../../scripts/bench/overload/source.ts';
import { until } from '../../scripts/processes.ts';
import type { CappedNode } from './capped-node.ts';
import { RawGrpc, wrap } from './raw-grpc.ts';

export const eventually = (what: string, condition: () => unknown) => until(condition, () => what, 20_000);

export const succeeds = (attempt: Promise<unknown>) =>
  attempt.then(
    () => true,
    () => false,
  );

export function anotherClient({ server }: CappedNode): RawGrpc {
  const client = new RawGrpc(server);
  onTestFinished(() => client.close());
  return client;
}

/** `heard` gathers what the node sends. */
export async function dial({ server }: CappedNode) {
  const [host, port] = server.split(':');
  const socket = Object.assign(connect(Number(port), host), { heard: '' });
  socket.on('error', () => {}).on('data', (bytes) => (socket.heard += bytes.toString('latin1', 0, 1000)));
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

export const requestHead = (method: string, path: string, length = 0) =>
  `${method} ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/octet-stream\r\nContent-Length: ${length}\r\n\r\n`;

/** Resolves to the next answer's head, and as much of its body as came with it. */
export async function ask(socket, path: string): Promise<string> {
  socket.heard = '';
  socket.write(requestHead('GET', path));
  await eventually('an answer', () => socket.heard.includes('\r\n\r\n'));
  return socket.heard;
}

/** A connection whose calls are written byte by byte. The `verdict` of one is its status and message, or 'reset'. */
export function http2To({ server }: CappedNode) {
  const session = connectHttp2(`http://${server}`, { maxSessionMemory: 10_000 }).on('error', () => {});
  onTestFinished(() => session.destroy());
  const call = (method: string) => {
    const headers = {
      ':method': 'POST',
      ':path': `/${CacheService.typeName}/${method}`,
      'content-type': 'application/grpc',
    };
    const stream = Object.assign(session.request(headers), { verdict: undefined });
    const judge = (fields) => {
      if (fields['grpc-status']) stream.verdict = `${fields['grpc-status']} ${decodeURI(fields['grpc-message'])}`;
    };
    const reset = () => (stream.verdict ??= 'reset');
    return stream.on('response', judge).on('trailers', judge).on('error', reset).on('close', reset);
  };
  /** Resolves once the node has read what was written. */
  const sent = async (stream, bytes: Buffer) => {
    await new Promise((resolve) => stream.write(bytes, resolve));
    await new Promise((resolve) => session.ping(resolve));
    return stream;
  };
  return { session, call, sent };
}

export function request(method: keyof typeof CacheService.method, fields: object): Buffer {
  return framed(encode(CacheService.method[method].input, { cache: 'witness', key: wrap('key'), ...fields }));
}
