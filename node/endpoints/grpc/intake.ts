import type { Http2Server, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Metadata } from '@grpc/grpc-js';
import { ClosedError } from '../../../proto/errors.ts';
import { WINDOW_BYTES } from '../../../proto/grpc/options.ts';
import type { Share } from '../../admission/share.ts';
import { Ticket } from '../../admission/ticket.ts';
import { type Connections, handleOf } from '../connections.ts';
import { Inflow } from './inflow.ts';

/** grpc-js shows a handler nothing of its stream but the headers. */
const INFLOW_HEADER = 'tessera-inflow';
const PROBE_PATH = '/grpc.health.v1.Health/Check';
const LEAST_WINDOW_BYTES = 64 * 1024;
/** The part of `maxInFlight` that all connections may send ahead into one paused stream each. */
const WINDOWS_PART = 1 / 4;

type Serve = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;

const inflows = new Map<string, Inflow>();
let lastId = 0;

/** Undefined once the call's stream has closed. */
export function findInflow({ metadata }: { readonly metadata: Metadata }): Inflow | undefined {
  return inflows.get(metadata.get(INFLOW_HEADER)[0] as string);
}

/** Throws for a call that has been refused too: to grpc-js the end of its stream looks like the end of its request. */
export function ticketOf(call: { readonly metadata: Metadata }): Ticket {
  const inflow = findInflow(call);
  if (inflow === undefined || inflow.ticket.dropped) throw new ClosedError('The call has been cancelled.');
  return inflow.ticket;
}

/** Stands between the HTTP/2 server and grpc-js, which sees a call only once it has a ticket and its turn has come. */
export class Intake {
  readonly #connections: Connections;
  readonly #isDuplex: (path: string) => boolean;
  readonly #shares = new Map<Http2Session, Share>();
  #windowBytes = WINDOW_BYTES;

  constructor(connections: Connections, isDuplex: (path: string) => boolean) {
    this.#connections = connections;
    this.#isDuplex = isDuplex;
  }

  standBefore(server: Http2Server): void {
    const [serve] = server.listeners('stream') as Serve[];
    server.removeAllListeners('stream');
    server.on('session', (session) => this.#connected(session));
    server.on('stream', (stream, headers) => this.#called(stream, headers, serve!));
  }

  #connected(session: Http2Session): void {
    const share = this.#connections.shareOf(session.socket);
    if (share === undefined) return void session.destroy();
    share.dismiss = () => session.close();
    share.setReading = (reading) => {
      if (!session.destroyed) handleOf(session.socket)?.[reading ? 'readStart' : 'readStop']();
    };
    session.settings({ initialWindowSize: this.#windowBytes });
    session.setLocalWindowSize(WINDOW_BYTES);
    session.once('close', () => {
      this.#shares.delete(session);
      this.#fitWindows();
    });
    this.#shares.set(session, share);
    this.#fitWindows();
  }

  /** A window is widened only when it could be four times as wide, so that one client that comes and goes changes none. */
  #fitWindows(): void {
    const each = (this.#connections.capacity.settings.maxInFlight * WINDOWS_PART) / this.#shares.size;
    const fitting = (bytes: number): number =>
      Math.min(Math.max(2 ** Math.floor(Math.log2(bytes)), LEAST_WINDOW_BYTES), WINDOW_BYTES);
    const windowBytes = each < this.#windowBytes ? fitting(each) : Math.max(this.#windowBytes, fitting(each / 2));
    if (windowBytes === this.#windowBytes) return;
    this.#windowBytes = windowBytes;
    for (const session of this.#shares.keys()) {
      if (!session.destroyed) session.settings({ initialWindowSize: windowBytes });
    }
  }

  #called(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, serve: Serve): void {
    // A reset closes the stream, and is nothing more to us.
    stream.on('error', () => {});
    const share = stream.session && this.#shares.get(stream.session);
    if (share === undefined) return void stream.destroy();
    const path = headers[':path'] ?? '';
    const inflow = new Inflow(stream, this.#isDuplex(path));
    const ticket = share.open(inflow, sizeOf(headers), path === PROBE_PATH);
    if (!(ticket instanceof Ticket)) return void inflow.drop(ticket);
    const id = `${++lastId}`;
    headers[INFLOW_HEADER] = id;
    inflows.set(id, inflow);
    stream.once('close', () => {
      inflows.delete(id);
      ticket.close();
    });
    inflow.watch(ticket);
    ticket.begin(() => {
      if (stream.closed || stream.destroyed) stream.destroy();
      else serve(stream, headers);
    });
  }
}

function sizeOf(headers: IncomingHttpHeaders): number {
  let bytes = 0;
  for (const name in headers) bytes += name.length + String(headers[name]).length;
  return bytes;
}
