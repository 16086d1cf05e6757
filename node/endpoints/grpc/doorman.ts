import {
  type Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from '@grpc/grpc-js';
import { asTesseraError } from '../../../proto/errors.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { limits } from '../../../proto/limits.ts';
import type { Unsubscribe } from '../../../proto/signal.ts';
import type { Gate } from '../../security/gate.ts';
import { ANY_ROLE } from '../../security/guard.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import type { Claim } from '../../security/login/mechanism.ts';
import { socketOf } from './call-socket.ts';
import { ticketOf } from './intake.ts';

/** Probes carry no credentials, reflection shows only the published .proto files, and a login brings its own. */
const OPEN_PATHS = /^\/(grpc\.(health|reflection)\.|tessera\.grid\.v1\.LoginService\/)/;
/** The slack covers the name of a mechanism. */
const OPEN_MESSAGE_BYTES = limits.credentialBytes + 1024;

const admitted = new WeakMap<Metadata, GuardedNode>();

/** The node as the caller may use it. */
export function nodeOf({ metadata }: { readonly metadata: Metadata }): GuardedNode {
  return admitted.get(metadata)!;
}

/** Finds out who calls before any message is read, and ends a stream when its caller's login does. */
export function doorman(gate: Gate): ServerInterceptor {
  return ({ path, responseStream }, call) => {
    if (OPEN_PATHS.test(path)) return new ServerInterceptingCall(withSmallMessages(call));
    let release: Unsubscribe | undefined;
    let ended = false;
    let proof: string | undefined;
    const refuse = (error: unknown): void => call.sendStatus(statusOf(asTesseraError(error)));
    const reply = (challenge: string): void => {
      proof = challenge;
    };
    const admit = async (metadata: Metadata, next: (metadata: Metadata) => void): Promise<void> => {
      try {
        const node = gate.admit(await gate.logins.identify({ ...claimOf(metadata, call), reply }));
        if (ended) return;
        ticketOf({ metadata }).share.trust();
        admitted.set(metadata, node);
        if (responseStream) release = node.guard.hold(ANY_ROLE, refuse);
      } catch (error) {
        return refuse(error);
      }
      next(metadata);
    };
    return new ServerInterceptingCall(call, {
      sendMetadata(metadata, next) {
        if (proof !== undefined) metadata.set('www-authenticate', proof);
        next(metadata);
      },
      start: (next) =>
        next({
          onReceiveMetadata: (metadata, pass) => void admit(metadata, pass),
          onCancel() {
            ended = true;
            release?.();
          },
        }),
    });
  };
}

export function claimOf(metadata: Metadata, call: Pick<ServerInterceptingCallInterface, 'getPeer'>): Claim {
  const socket = socketOf(call);
  return {
    authorization: metadata.get('authorization')[0]?.toString(),
    address: socket?.remoteAddress ?? '',
    socket,
  };
}

interface Layer {
  readonly nextCall?: Layer;
  readonly decoder?: { maxReadMessageLength: number };
  maxReceiveMessageSize?: number;
}

/** grpc-js has one limit for a whole server, so this reaches for the call's copies. A test fails if they move. */
function withSmallMessages(call: ServerInterceptingCallInterface): ServerInterceptingCallInterface {
  let layer = call as Layer;
  while (layer.nextCall) layer = layer.nextCall;
  if (layer.decoder) layer.maxReceiveMessageSize = layer.decoder.maxReadMessageLength = OPEN_MESSAGE_BYTES;
  return call;
}
