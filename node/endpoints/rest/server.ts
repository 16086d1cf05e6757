import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import { ClosedError, InvalidArgumentError, LimitExceededError, messageOf } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { KeyTransformer } from '../../plugins/plugin-api.ts';
import type { Gate } from '../../security/gate.ts';
import type { Connections } from '../connections.ts';
import { lastResponse } from '../last-response.ts';
import { cacheRoutes } from './caches.ts';
import { json } from './call.ts';
import { entryRoutes } from './entries.ts';
import { failureOf, HttpError, quoted } from './failures.ts';
import { refuseForeignPages, refuseUnsupportedHeaders } from './guard.ts';
import { healthRoutes } from './health.ts';
import { indexRoutes } from './indexes.ts';
import { addIntake } from './intake.ts';
import { Keys } from './keys.ts';
import { addRoutes, type Route, send } from './routing.ts';
import { schemaRoutes } from './schemas.ts';
import { searchRoutes } from './search.ts';
import { taskRoutes } from './tasks.ts';

export interface RestDependencies {
  readonly gate: Gate;
  readonly connections: Connections;
  readonly keyTransformers?: ReadonlyMap<string, KeyTransformer>;
  readonly log: Log;
  /** True when the node is bound to loopback. */
  readonly localOnly: boolean;
}

export interface RestServer {
  /** Takes over a connection. Bytes that were read from it must have been put back with `unshift`. */
  accept(socket: Socket): void;
  /** Gives the requests under way a moment to finish, then closes every connection. */
  close(): Promise<void>;
}

const CLOSE_GRACE_MS = 3000;
/** Whatever was stored, a browser shows it and never runs it. */
const INERT = { 'x-content-type-options': 'nosniff', 'content-security-policy': "default-src 'none'" };

export async function createRestServer(deps: RestDependencies): Promise<RestServer> {
  let closing = false;
  const app = createApp(deps, () => closing);
  await app.ready();
  // Node starts to enforce its header and request timeouts on this event, and the port that listens is not ours.
  app.server.emit('listening');

  const sockets = new Set<Socket>();
  let underWay = 0;
  let onIdle = (): void => {};
  app.server.on('request', (_request, response: ServerResponse) => {
    underWay++;
    response.once('close', () => --underWay === 0 && onIdle());
  });

  return {
    accept(socket: Socket): void {
      if (closing || socket.destroyed) return void socket.destroy();
      sockets.add(socket.once('close', () => sockets.delete(socket)));
      app.server.emit('connection', socket.setNoDelay());
      socket.resume();
    },

    async close(): Promise<void> {
      closing = true;
      if (underWay > 0) {
        const grace = setTimeout(() => onIdle(), CLOSE_GRACE_MS);
        await new Promise<void>((resolve) => {
          onIdle = resolve;
        });
        clearTimeout(grace);
      }
      for (const socket of sockets) socket.destroy();
      await app.close();
    },
  };
}

function createApp(
  { gate, connections, keyTransformers, log, localOnly }: RestDependencies,
  isClosing: () => boolean,
): FastifyInstance {
  const sendFailure = (error: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const { status, code, message } = failureOf(fromFastify(error));
    if (status === 500 && code !== 'PLUGIN_FAILED' && !reply.raw.destroyed) {
      log.error({ err: error, method: request.method, route: request.routeOptions.url }, 'A REST request failed');
    }
    if (status === 401) reply.header('www-authenticate', gate.logins.challenges(error));
    send(reply.headers(INERT), json({ code, message }, status));
  };
  const app = Fastify({
    bodyLimit: limits.messageBytes,
    requestTimeout: limits.httpRequestTimeoutMs,
    // This one also ends a download that the client has stopped reading.
    connectionTimeout: limits.httpRequestTimeoutMs,
    http: {
      maxHeaderSize: limits.httpHeaderBytes,
      headersTimeout: limits.httpHeadersTimeoutMs,
      connectionsCheckingInterval: Math.ceil(limits.httpHeadersTimeoutMs / 6),
    },
    routerOptions: { maxParamLength: limits.httpHeaderBytes },
    frameworkErrors: sendFailure,
    clientErrorHandler: refuseMalformed,
    // No route declares a JSON schema, and the default compilers are a large part of Fastify's start-up time.
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
  });

  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  addIntake(app, connections);
  app.addHook('onRequest', async (request, reply) => {
    reply.headers(INERT);
    refuseForeignPages(request.headers, localOnly);
    refuseUnsupportedHeaders(request.headers);
    if (isClosing()) throw new ClosedError('This node is stopping. Use another member.');
  });
  app.setErrorHandler(sendFailure);
  app.setNotFoundHandler(({ url }) => {
    const advice =
      'There are /rest/v2/caches, /rest/v2/schemas, /rest/v2/tasks, /rest/v2/container/health and /health/ready.';
    throw new HttpError('NOT_FOUND', `The path ${quoted(url)} is not supported. ${advice}`);
  });
  addRoutes(app, restRoutes(gate, new Keys(keyTransformers)), gate);
  return app;
}

export function restRoutes(gate: Gate, keys: Keys): Route[] {
  return [
    ...healthRoutes(gate),
    ...cacheRoutes(keys),
    ...entryRoutes(keys),
    ...searchRoutes(),
    ...indexRoutes(),
    ...schemaRoutes(),
    ...taskRoutes(keys),
  ];
}

function noSchemas(): never {
  throw new Error('REST routes check their own input.');
}

/** Puts Fastify's objections to a request in our terms. */
function fromFastify(error: unknown): unknown {
  const { code, statusCode = 500 } = error as { code?: string; statusCode?: number };
  if (code === 'FST_ERR_BAD_URL') {
    return new InvalidArgumentError('The path is not percent-encoded UTF-8. Write a percent sign as %25.');
  }
  if (statusCode === 413) return new LimitExceededError('The body is too large. A value may take up to 16 MiB.');
  if (statusCode === 415) return new HttpError('UNSUPPORTED_MEDIA_TYPE', 'The Content-Type is not a media type.');
  return statusCode < 500 ? new InvalidArgumentError(messageOf(error)) : error;
}

/** Answers what never became a request. */
function refuseMalformed(error: NodeJS.ErrnoException, socket: Socket): void {
  const { status, code, message } = failureOf(fromParser(error));
  if (socket.writable) socket.write(lastResponse(status, code, message));
  socket.destroy();
}

function fromParser({ code, message }: NodeJS.ErrnoException): Error {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return new HttpError('REQUEST_TIMEOUT', 'The request came too slowly.');
  if (code === 'HPE_HEADER_OVERFLOW') {
    return new LimitExceededError(`The URL and headers take more than ${limits.httpHeaderBytes} bytes.`);
  }
  return new InvalidArgumentError(`The request is not valid HTTP (${message}). Is the URL percent-encoded?`);
}
