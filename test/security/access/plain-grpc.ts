import { readdirSync } from 'node:fs';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import type { Login } from './rules.ts';
import { authorizationOf, type Stage } from './stage.ts';

const definitions = loadSync(
  readdirSync('proto/tessera/grid/v1').map((file) => `tessera/grid/v1/${file}`),
  { includeDirs: ['proto'], longs: Number, enums: String },
);
const methods = new Map(
  Object.entries(definitions)
    .filter(([name]) => name.endsWith('Service'))
    .flatMap(([, service]) => Object.values(service).map((method) => [method.path, method])),
);
const AS_BYTES = { requestSerialize: (bytes) => bytes, responseDeserialize: (bytes) => bytes };
const clients = new WeakMap<Stage, Client>();

export const encodeMessage = (name: string, message: object): Buffer =>
  (definitions[`tessera.grid.v1.${name}`] as never as { serialize }).serialize(message);

export const plainClient = (address: string) =>
  new Client(address, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
  });

/** Makes a call of any shape with one request. Those of a service that is not ours are bytes. */
export function openGrpc(client: Client, headers: Record<string, string>, path: string, request: object) {
  const { requestSerialize, responseDeserialize, requestStream, responseStream } = methods.get(path) ?? AS_BYTES;
  const call = client.makeBidiStreamRequest(
    path,
    requestSerialize,
    responseDeserialize,
    Metadata.fromHttp2Headers(headers),
  );
  call.write(request);
  return requestStream && responseStream ? call : call.end();
}

/** Resolves to the first response that is `wanted`. */
export function callGrpc(stage: Stage, login: Login, path: string, request: object, wanted = (_) => true) {
  if (!clients.has(stage)) {
    clients.set(stage, plainClient(stage.address));
    stage.atClose.push(() => clients.get(stage).close());
  }
  const call = openGrpc(clients.get(stage), authorizationOf(login), path, request);
  return new Promise<ReturnType<typeof JSON.parse>>((resolve, reject) => {
    call.on('data', (response) => {
      // A Pull stream sends more only when it is asked to.
      if (!wanted(response)) return void (path.endsWith('/Pull') && call.write({}));
      resolve(response);
      if (methods.get(path)?.responseStream !== false) call.cancel();
    });
    call.on('end', () => reject(new Error('The call ended without an answer.')));
    call.on('error', (error) => reject(refusal(error.metadata.get('tessera-code')[0] ?? error.code, error.details)));
  });
}

export const refusal = (code: unknown, message: string) => Object.assign(new Error(message), { code });
