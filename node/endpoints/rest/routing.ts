import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { asTesseraError, InvalidArgumentError, TesseraError } from '../../../proto/errors.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import type { Gate } from '../../security/gate.ts';
import type { Claim } from '../../security/login/mechanism.ts';
import { type Admission, type Answer, Call } from './call.ts';
import { refuseExpiry } from './expiry.ts';
import { HttpError, quoted } from './failures.ts';
import { ticketOf } from './intake.ts';
import { JSON_TYPE, TEXT } from './media-type.ts';

/** Infinispan's routes are told apart by path, method and the `action` parameter. */
export interface Route {
  /** A GET route also answers HEAD, unless that has a route of its own. */
  readonly method: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly action?: string;
  /** The query parameters that it understands, where a final `*` stands for any text. Any other is refused. */
  readonly parameters?: readonly string[];
  /** Whether it takes the expiry headers. Any other route refuses them. */
  readonly expires?: boolean;
  /** It also answers those who have not logged in. */
  readonly open?: true;
  handle(call: Call): Promise<Answer>;
}

/** A caller is refused before the body of its request is read. */
export function addRoutes(app: FastifyInstance, routes: readonly Route[], gate: Gate): void {
  const admissions = new WeakMap<FastifyRequest, Admission>();
  for (const path of new Set(routes.map((route) => route.path))) {
    const candidates = routes.filter((route) => route.path === path);
    const onRequest = async (request: FastifyRequest, reply: FastifyReply): Promise<void> => {
      const admission = await admit(request, reply, gate).catch(asTesseraError);
      const isOpen = candidates.every(({ open }) => open) && ['GET', 'HEAD'].includes(request.method);
      if (admission instanceof TesseraError && !isOpen) throw admission;
      if (!isOpen) ticketOf(request).share.trust();
      admissions.set(request, admission);
    };
    app.all(path, { onRequest }, async (request, reply) => {
      const call = new Call(request, reply, admissions.get(request)!);
      const route = choose(candidates, call.parameter('action'), request, reply);
      checkParameters(route, call);
      if (!route.expires) refuseExpiry(call);
      return send(reply, await route.handle(call));
    });
  }
}

async function admit(
  { headers, socket, method, url }: FastifyRequest,
  reply: FastifyReply,
  gate: Gate,
): Promise<Admission> {
  const claim: Claim = {
    authorization: headers.authorization,
    address: socket.remoteAddress ?? '',
    socket,
    request: { method, target: url },
    reply: (challenge) => void reply.header('www-authenticate', challenge),
  };
  return gate.admit(await gate.logins.identify(claim));
}

export function send(reply: FastifyReply, { status, type, body, headers = {} }: Answer): FastifyReply {
  if (type !== undefined) reply.type(type === TEXT || type === JSON_TYPE ? `${type}; charset=utf-8` : type);
  return reply.code(status).headers(headers).send(body);
}

function choose(
  routes: readonly Route[],
  action: string | undefined,
  request: FastifyRequest,
  reply: FastifyReply,
): Route {
  const matching = routes.filter((route) => route.action === action);
  const withMethod = (method: string): Route | undefined => matching.find((route) => route.method === method);
  const route = withMethod(request.method) ?? (request.method === 'HEAD' ? withMethod('GET') : undefined);
  if (route) return route;
  if (matching.length === 0) {
    const actions = [...new Set(routes.flatMap((other) => other.action ?? []))];
    const advice = actions.length === 0 ? 'This path has no actions' : `The actions here are ${actions.join(', ')}`;
    const cause =
      action === undefined ? "The parameter 'action' is missing" : `The action ${quoted(action)} is not supported`;
    throw new InvalidArgumentError(`${cause}. ${advice}.`);
  }
  const allowed = matching.map(({ method }) => method).join(', ');
  reply.header('allow', allowed);
  throw new HttpError('METHOD_NOT_ALLOWED', `${request.method} is not supported here. Use ${allowed}.`);
}

function checkParameters({ parameters = [] }: Route, call: Call): void {
  const isKnown = (name: string): boolean =>
    parameters.some((known) => (known.endsWith('*') ? name.startsWith(known.slice(0, -1)) : name === known));
  const unknown = call.parameterNames.find((name) => name !== 'action' && !isKnown(name));
  if (unknown === undefined) return;
  const advice = didYouMean(unknown, parameters) || ` This route takes ${parameters.join(', ') || 'none'}.`;
  throw new InvalidArgumentError(`The parameter ${quoted(unknown)} is not supported.${advice}`);
}
