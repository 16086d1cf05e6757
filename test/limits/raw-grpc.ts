import { readdirSync } from 'node:fs';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { errorFromCode } from '../../proto/errors.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { marshal } from '../../proto/values/marshal.ts';

const definitions = loadSync(
  readdirSync('proto/tessera/grid/v1').map((file) => `tessera/grid/v1/${file}`),
  { includeDirs: ['proto'], longs: Number, enums: String, defaults: true },
);
const services = Object.entries(definitions).filter(([name]) => name.endsWith('Service'));
const methods = Object.assign({}, ...services.map(([, service]) => service));
const noSchemas = SchemaSet.compile(new Map());

/** A key or a value as it travels. */
export const wrap = (value: unknown): Buffer => Buffer.from(marshal(value, noSchemas));

/** Bytes that take just this length when they are wrapped. */
export function bytesOf(wrappedLength: number, fill = 7): Buffer {
  const wrapper = wrap(Buffer.alloc(wrappedLength - 8)).length - (wrappedLength - 8);
  return Buffer.alloc(wrappedLength - wrapper, fill);
}

export const wrappedOf = (length: number, fill?: number): Buffer => wrap(bytesOf(length, fill));

/** A client that knows only the .proto files, and so checks nothing for the node. It has one connection. */
export class RawGrpc {
  readonly #client: Client;
  readonly #metadata = new Metadata();
  readonly #streams = [];

  /** `authorization` goes with unary calls. */
  constructor(server: string, authorization?: string) {
    if (authorization) this.#metadata.set('authorization', authorization);
    this.#client = new Client(server, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.max_receive_message_length': -1,
    });
  }

  /** A unary call of any service. It rejects with the error that the node names, or else with gRPC's own. */
  call(method: string, request: object): Promise<ReturnType<typeof JSON.parse>> {
    const { path, requestSerialize, responseDeserialize } = methods[method];
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata,
        (error, response) => (error ? reject(asNamed(error)) : resolve(response)),
      );
    });
  }

  /** A call that is answered with a stream. Without a `request`, the caller writes a stream too. */
  open(method: string, request?: object) {
    const { path, requestSerialize, responseDeserialize } = methods[method];
    const stream = request
      ? this.#client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request)
      : this.#client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    this.#streams.push(stream);
    return stream.on('error', () => {});
  }

  cancelStreams(): void {
    for (const stream of this.#streams.splice(0)) stream.cancel();
  }

  close(): void {
    this.cancelStreams();
    this.#client.close();
  }
}

/** Reads a stream until its messages have held `count` items in `field`. It rejects as `call` does. */
export async function take(stream, field: string, count: number) {
  const items = [];
  try {
    for await (const message of stream.iterator({ destroyOnReturn: false })) {
      for (const item of [message[field]].flat()) items.push(item);
      if (items.length >= count) break;
    }
  } catch (error) {
    throw asNamed(error);
  }
  return items;
}

function asNamed(error) {
  const [code] = error.metadata?.get('tessera-code') ?? [];
  return code ? errorFromCode(code, error.details) : error;
}
