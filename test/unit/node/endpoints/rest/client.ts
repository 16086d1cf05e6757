import { type IncomingHttpHeaders, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';

export interface Sent {
  body?: string | Uint8Array;
  /** Sent as the body, with its content type. */
  json?: unknown;
  headers?: Record<string, string>;
}

export interface Received {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  text: string;
  /** The parsed body, if it is JSON. */
  json: unknown;
}

/** Unlike `fetch`, this sends the path and the headers exactly as given. `line` is such as `GET /health/live`. */
export function send(port: number, line: string, { json, body, headers }: Sent = {}): Promise<Received> {
  const [method, path] = line.split(' ');
  const content = json === undefined ? body : JSON.stringify(json);
  const type = json === undefined ? {} : { 'content-type': 'application/json' };
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, method, path, headers: { ...type, ...headers } };
    request(options, (response) =>
      buffer(response)
        .then((bytes) => {
          const text = bytes.toString();
          const isJson = text !== '' && response.headers['content-type']?.startsWith('application/json');
          const parsed = isJson ? JSON.parse(text) : undefined;
          resolve({ status: response.statusCode!, headers: response.headers, bytes, text, json: parsed });
        })
        .catch(reject),
    )
      .on('error', reject)
      .end(content);
  });
}

export const failure = (status: number, code: string, message: RegExp | string) => ({
  status,
  json: {
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  },
});
