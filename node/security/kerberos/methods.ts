import type { Clock } from '../../../proto/clock.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { NO_SECURITY_LAYER } from '../../../proto/security/kerberos.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';
import type { Directory } from '../directory.ts';
import type { Exchange, Methods, Step } from '../login/mechanism.ts';
import { checkAuthzid, readGs2, textOf } from '../login/messages.ts';
import { PoolQueue } from '../pool-queue.ts';
import type { Identity } from '../principal.ts';
import type { Accepted, Acceptor } from './acceptor.ts';
import { framed, isSpnego } from './tokens.ts';

/** The library works in Node's thread pool, which the disk needs too. */
const turns = new PoolQueue(limits.concurrentTickets);

type Accept = (token: Buffer) => Promise<Accepted & { readonly identity: Identity }>;

/** A ticket cannot be guessed, so none of these names its user to the throttle: wrong passwords do not lock it out. */
export function kerberosMethods(acceptor: Acceptor, directory: Directory, clock: Clock): Methods {
  const accept: Accept = async (token) => {
    const accepted = await turns.take(() => acceptor.accept(token));
    const { principal, context } = accepted;
    const { expiresAt } = context;
    // The library allows for the skew of clocks, and so takes a ticket for some minutes after its end.
    if (expiresAt <= clock.wall())
      throw new UnauthenticatedError(`The ticket of '${principal}' has expired. Run kinit.`);
    const user = directory.userNamed(principal);
    // The directory folds spellings that the KDC tells apart.
    if (user?.name !== principal)
      throw new UnauthenticatedError(`The principal '${principal}' is not a user of this cluster.`);
    return { ...accepted, identity: { kind: 'user', name: user.name, stamp: user.stamp, expiresAt } };
  };
  return {
    mechanisms: [
      { name: 'GSSAPI', start: () => gssapi(accept) },
      { name: 'GS2-KRB5', start: () => ({ step: (message) => gs2(accept, asBuffer(message)) }) },
    ],
    schemes: [
      {
        name: 'Negotiate',
        challenge: () => 'Negotiate',
        async verify(credentials, attempt) {
          const { identity, reply } = await accept(Buffer.from(credentials, 'base64'));
          if (reply) attempt.reply?.(`Negotiate ${reply.toString('base64')}`);
          return identity;
        },
      },
    ],
  };
}

/** RFC 4752. */
function gssapi(accept: Accept): Exchange {
  let next = async (token: Buffer): Promise<Step> => {
    if (isSpnego(token)) throw new UnauthenticatedError('GSSAPI takes a token of Kerberos, and not one of SPNEGO.');
    const { identity, principal, reply, context } = await accept(token);
    const wrapping = context.wrapping(reply);
    const offer = async (): Promise<Step> => {
      next = async (wrapped) => {
        const choice = wrapping.unwrap(wrapped);
        if (choice.length < 4 || choice[0] !== NO_SECURITY_LAYER) {
          throw new UnauthenticatedError("GSSAPI is offered without a security layer. Use the qop 'auth', and TLS.");
        }
        checkAuthzid(textOf(choice.subarray(4)), principal);
        return { identity };
      };
      return { challenge: wrapping.wrap(Buffer.of(NO_SECURITY_LAYER, 0, 0, 0)) };
    };
    if (reply === undefined) return offer();
    next = offer;
    return { challenge: reply };
  };
  return { step: async (message) => next(asBuffer(message)) };
}

/** RFC 5801. The ticket's channel bindings vouch for the header. */
async function gs2(accept: Accept, message: Buffer): Promise<Step> {
  const header = message.subarray(0, message.indexOf(',', message.indexOf(',') + 1) + 1);
  const { authzid } = readGs2(textOf(header));
  const { identity, principal, reply, context } = await accept(framed(message.subarray(header.length)));
  if (!context.isBoundTo(header))
    throw new UnauthenticatedError("The ticket's channel bindings do not match the GS2 header.");
  if (reply === undefined)
    throw new UnauthenticatedError('GS2-KRB5 needs a client that asks for mutual authentication.');
  checkAuthzid(authzid, principal);
  return { identity, data: reply };
}
