import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { Keys } from '../../../node/endpoints/rest/keys.ts';
import { restRoutes } from '../../../node/endpoints/rest/server.ts';
import { refusal } from './plain-grpc.ts';
import { type Endpoint, type Need, type Outcome, onCache, onCluster, type Row } from './rules.ts';
import { authorizationOf, EXTRA_SCHEMA, outcomes, QUERY } from './stage.ts';

/** For HEAD, which has no body to give the code in. */
const CODES = { 401: 'UNAUTHENTICATED', 403: 'FORBIDDEN' };

interface Sent {
  cache?: string;
  /** What `*` or `:task` stands for. */
  rest?: string;
  query?: Record<string, string>;
  body?: string;
}

type Route = (name: string) => Row;

function route(needs: Need, outcome: Outcome | string, { cache = 'books', rest = 'k', query, body }: Sent = {}): Route {
  return (name) => ({
    needs,
    ...(typeof outcome === 'string' ? { answer: expect.stringContaining(outcome) } : outcome),
    call(stage, login) {
      const [method, path] = name.split(' ');
      const url = new URL(path.replace(':cache', cache).replace(/\*|:task/, rest), `http://${stage.address}`);
      for (const [parameter, value] of Object.entries(query ?? {})) url.searchParams.set(parameter, value);
      const headers = { ...authorizationOf(login), ...(body && { 'content-type': 'text/plain' }) };
      return new Promise((resolve, reject) => {
        const sent = request(url, { method, headers }, async (response) => {
          const [status, answer] = [response.statusCode, await text(response)];
          if (status < 300) resolve(`${status} ${answer}`);
          else reject(refusal(answer ? JSON.parse(answer).code : (CODES[status] ?? status), answer));
        });
        sent.on('error', reject).end(body);
      });
    },
  });
}

const [WRITE, BULK_READ, SCHEMA] = [onCache('write'), onCache('bulkRead'), onCluster('schema')];
const CACHE = '/rest/v2/caches/:cache';
const NEW_CACHE = { cache: 'books-new', body: '{"distributed-cache":{"segments":1}}' };
const NEW_SCHEMA = { rest: 'extra.proto', body: EXTRA_SCHEMA };
const search = route(BULK_READ, 'Dune', { query: { query: QUERY } });
const deletion = route(onCache('bulkRead', 'bulkWrite'), outcomes.deletedByQuery, {
  query: { query: `DELETE ${QUERY}` },
});

const routes: Record<string, Route | Route[]> = {
  'GET /health/live': route('nothing', '"live":true'),
  'GET /health/ready': route('nothing', '"ready":true'),
  'GET /health/safe': route('nothing', '"safe":true'),
  'GET /rest/v2/container/health/status': route('nothing', 'HEALTHY'),
  'GET /rest/v2/container/health': route(onCluster('monitor'), '"node_names":["a"]'),
  'GET /rest/v2/caches': route('any role', '"books"'),
  'GET /rest/v2/caches/': route('any role', '"books"'),
  [`POST ${CACHE}`]: route(onCache('create'), outcomes.cacheCreated, NEW_CACHE),
  [`PUT ${CACHE}`]: route(onCache('create'), outcomes.cacheCreated, NEW_CACHE),
  [`HEAD ${CACHE}`]: route('any role', '204'),
  [`GET ${CACHE}`]: route(BULK_READ, '"size":2'),
  [`DELETE ${CACHE}`]: route(onCache('create'), outcomes.cacheDropped, { cache: 'books-new' }),
  [`GET ${CACHE}?action=config`]: route('any role', 'distributed-cache'),
  [`GET ${CACHE}?action=size`]: route(BULK_READ, '200 2'),
  [`POST ${CACHE}?action=clear`]: route(onCache('bulkWrite'), outcomes.cleared),
  [`GET ${CACHE}?action=keys`]: route(BULK_READ, '"dune"'),
  [`GET ${CACHE}?action=entries`]: route(BULK_READ, '"old"'),
  [`GET ${CACHE}/*`]: route(onCache('read'), '200 old'),
  [`PUT ${CACHE}/*`]: [
    route(WRITE, outcomes.replaced, { body: 'new' }),
    route(SCHEMA, outcomes.schemaRegistered, { ...NEW_SCHEMA, cache: '___protobuf_metadata' }),
  ],
  [`POST ${CACHE}/*`]: route(WRITE, outcomes.added, { rest: 'added', body: 'new' }),
  [`DELETE ${CACHE}/*`]: route(WRITE, outcomes.removed),
  [`GET ${CACHE}?action=search`]: search,
  [`POST ${CACHE}?action=search`]: search,
  [`POST ${CACHE}?action=deleteByQuery`]: deletion,
  [`DELETE ${CACHE}?action=deleteByQuery`]: deletion,
  [`POST ${CACHE}/search/indexes?action=reindex`]: route(onCache('admin'), outcomes.reindexed),
  [`POST ${CACHE}/search/indexes?action=updateSchema`]: route(onCache('admin'), '204'),
  [`POST ${CACHE}/search/indexes?action=clear`]: route(onCache('admin'), outcomes.indexCleared),
  [`GET ${CACHE}/search/indexes/metamodel`]: route('any role', 'shop.Book'),
  [`GET ${CACHE}/search/stats`]: route(onCache('monitor'), 'indexed_local'),
  [`POST ${CACHE}/search/stats?action=clear`]: route(onCache('admin'), outcomes.statisticsReset),
  'GET /rest/v2/schemas': route('any role', 'shop.proto'),
  'GET /rest/v2/schemas/': route('any role', 'shop.proto'),
  'GET /rest/v2/schemas?action=types': route('any role', 'shop.Book'),
  'GET /rest/v2/schemas/?action=types': route('any role', 'shop.Book'),
  'GET /rest/v2/schemas/*': route('any role', 'message Book', { rest: 'shop.proto' }),
  'GET /rest/v2/schemas/*?action=detailed': route('any role', 'message Book', { rest: 'shop.proto' }),
  'PUT /rest/v2/schemas/*': ['false', 'true'].map((force) =>
    route(SCHEMA, outcomes.schemaRegistered, { ...NEW_SCHEMA, query: { force } }),
  ),
  'POST /rest/v2/schemas/*': route(SCHEMA, outcomes.schemaRegistered, NEW_SCHEMA),
  'DELETE /rest/v2/schemas/*': route(SCHEMA, outcomes.schemaRemoved, { rest: 'extra.proto' }),
  'GET /rest/v2/tasks': route(onCluster('monitor'), '"count"'),
  'POST /rest/v2/tasks/:task?action=exec': ['false', 'true'].map((all) =>
    route(onCluster('exec'), outcomes.taskRun, { rest: 'count', query: { all } }),
  ),
};

export const rest: Endpoint = {
  // Listing the routes calls none of them, so they need no gate.
  calls: () =>
    restRoutes(undefined, new Keys()).map(
      ({ method, path, action }) => `${method} ${path}${action ? `?action=${action}` : ''}`,
    ),
  rows: Object.fromEntries(Object.entries(routes).map(([name, rows]) => [name, [rows].flat().map((it) => it(name))])),
};
