import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { type ConnectionInjector, type handleUnaryCall, Server, type ServerDuplexStream } from '@grpc/grpc-js';
import type { Clock } from '../../../proto/clock.ts';
import { CacheService } from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { definitionOf } from '../../../proto/grpc/methods.ts';
import { createInjector, serverOptions } from '../../../proto/grpc/options.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { Signal } from '../../../proto/signal.ts';
import { waitFor } from '../../../proto/wait.ts';
import type { Ticket } from '../../admission/ticket.ts';
import type { Gate } from '../../security/gate.ts';
import type { Slicer } from '../../slicer.ts';
import type { Connections } from '../connections.ts';
import { adminHandlers } from './admin-service.ts';
import { BatchSession } from './batch-session.ts';
import { cacheHandlers } from './cache-service.ts';
import { findable } from './call-socket.ts';
import { doorman, nodeOf } from './doorman.ts';
import type { Handler } from './handlers.ts';
import { findInflow, Intake } from './intake.ts';
import { listenHandlers } from './listen-service.ts';
import { loginHandler } from './login-service.ts';
import { operationsHandlers } from './operations-service.ts';
import { QuerySession, type QueryStream } from './query-session.ts';
import { searchHandlers } from './search-service.ts';
import { securityHandlers } from './security-service.ts';
import { addStandardServices } from './standard-services.ts';
import { taskHandlers } from './task-service.ts';
import type { TopologyFeed } from './topology-feed.ts';

/** What a stream may hold for a client that reads slowly. */
const UNWRITTEN_BYTES = 4 * 1024 * 1024;
const UNWRITTEN_RESPONSES = 256;
const CLOSE_GRACE_MS = 1000;

type DuplexCall = ServerDuplexStream<Uint8Array, Uint8Array>;
type UnaryHandle = handleUnaryCall<Uint8Array, Uint8Array>;
type Session = BatchSession | QuerySession;

export interface GrpcParts {
  readonly gate: Gate;
  readonly connections: Connections;
  readonly topology: TopologyFeed;
  readonly slicer: Slicer;
  readonly clock: Clock;
}

/** The gRPC endpoint. Its sockets come from the client port. */
export class GrpcServer {
  readonly #clock: Clock;
  readonly #server: Server;
  readonly #injector: ConnectionInjector;
  readonly #sessions = new Set<Session>();
  readonly #sessionEnded = new Signal();
  readonly #taskCalls = new Set<EventEmitter>();
  readonly #taskCallEnded = new Signal();

  constructor({ gate, connections, topology, slicer, clock }: GrpcParts) {
    this.#clock = clock;
    this.#server = new Server({ ...serverOptions, interceptors: [doorman(gate)] });
    const batch = (call: DuplexCall): void =>
      this.#serve(call, (stream, ticket) => new BatchSession(stream, ticket, nodeOf(call), topology, clock));
    const queries = (call: DuplexCall): void =>
      this.#serve(call, (stream, ticket) => new QuerySession(stream, ticket, nodeOf(call), clock, slicer));
    const handlers = [
      ...cacheHandlers(slicer),
      ...adminHandlers(topology),
      ...operationsHandlers(),
      ...listenHandlers(clock),
      ...searchHandlers(),
      loginHandler(gate, clock),
      ...securityHandlers(),
      ...taskHandlers().map((handler) => this.#awaitedAtClose(handler)),
      { method: CacheService.method.batch, handle: batch },
      { method: CacheService.method.queryBatch, handle: queries },
    ];
    for (const { method, handle } of handlers) {
      this.#server.addService({ [method.name]: definitionOf(method) }, { [method.name]: handle });
    }
    addStandardServices(this.#server, gate);
    const duplexPaths = handlers.flatMap(({ method }) =>
      method.methodKind === 'bidi_streaming' ? definitionOf(method).path : [],
    );
    const intake = new Intake(
      connections,
      (path) => duplexPaths.includes(path) || path.startsWith('/grpc.reflection.'),
    );
    this.#injector = createInjector(this.#server, (server) => intake.standBefore(server));
  }

  accept(socket: Socket): void {
    this.#injector.injectConnection(findable(socket));
  }

  /** Answers the tasks and batches that have arrived, within reason, and then hangs up. */
  async close(): Promise<void> {
    // A client drops its other calls when its batch stream ends, and it cannot repeat a task.
    await waitFor(this.#clock, this.#taskCallEnded, () => this.#taskCalls.size === 0, CLOSE_GRACE_MS);
    for (const session of this.#sessions) session.finish();
    await waitFor(this.#clock, this.#sessionEnded, () => this.#sessions.size === 0, CLOSE_GRACE_MS);
    this.#server.forceShutdown();
  }

  #awaitedAtClose({ method, handle }: Handler): Handler {
    const tracked: UnaryHandle = (call, respond) => {
      if (!call.cancelled) this.#taskCalls.add(call);
      // grpc-js also emits this once it has sent the status.
      call.once('cancelled', () => {
        this.#taskCalls.delete(call);
        this.#taskCallEnded.emit();
      });
      (handle as UnaryHandle)(call, respond);
    };
    return { method, handle: tracked };
  }

  #serve(call: DuplexCall, sessionOn: (stream: QueryStream, ticket: Ticket) => Session): void {
    const inflow = findInflow(call);
    if (inflow === undefined) return;
    const { ticket } = inflow;
    let unwrittenBytes = 0;
    let drainOwed = false;
    const full = (): boolean => unwrittenBytes >= UNWRITTEN_BYTES || call.writableLength >= UNWRITTEN_RESPONSES;
    const stream: QueryStream = {
      get unwrittenBytes() {
        return unwrittenBytes;
      },
      send(response) {
        const { length } = response;
        unwrittenBytes += length;
        ticket.count(length);
        call.write(response, () => {
          unwrittenBytes -= length;
          ticket.count(-length);
          if (!drainOwed || full()) return;
          drainOwed = false;
          session.drained();
        });
        drainOwed ||= full();
        return !drainOwed;
      },
      setPaused: (paused) => (paused ? call.pause() : call.resume()),
      end: (error) => (error ? call.emit('error', statusOf(error)) : call.end()),
    };
    const session = sessionOn(stream, ticket);
    this.#sessions.add(session);
    call.on('data', (request: Uint8Array) => {
      inflow.taken();
      session.received(request);
    });
    call.on('end', () => session.finish());
    call.on('close', () => {
      session.closed();
      this.#sessions.delete(session);
      this.#sessionEnded.emit();
    });
  }
}
