import { RequestReader, ResponseWriter } from '../../../proto/calls/batch-codec.ts';
import { failed, Kind, type Operation, type Result, refused } from '../../../proto/calls/operation.ts';
import type { Clock } from '../../../proto/clock.ts';
import { TesseraError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { Unsubscribe } from '../../../proto/signal.ts';
import { type Allowance, noRoom } from '../../admission/ticket.ts';
import { BYTES_PER_WORK } from '../../admission/turns.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import { misuse } from './misuse.ts';
import type { TopologyFeed } from './topology-feed.ts';

const FULL_RESPONSE_BYTES = 256 * 1024;
const SMALL_VALUE_BYTES = 1024;
/** A larger batch is answered in parts, so that the client works on the first while we work on the next. */
const OPERATIONS_PER_TURN = 64;
const MOVED_BYTES_AT_ONCE = 1024 * 1024;
/** About what an operation costs on its way, beyond its key and values. */
const OPERATION_BYTES = 1024;

type Executor = Pick<GuardedNode, 'execute'>;

/** The stream under a session. */
export interface BatchStream {
  /** Returns false when the session should wait for `drained`. */
  send(response: Uint8Array): boolean;
  /** Stops and starts the delivery of requests. */
  setPaused(paused: boolean): void;
  /** With an error if the client sent something that is not a BatchRequest. */
  end(error?: TesseraError): void;
}

/** Serves one client's Batch stream. It reads no faster than the cluster works and the client takes its results. */
export class BatchSession {
  readonly #stream: BatchStream;
  readonly #ticket: Allowance;
  readonly #node: Executor;
  readonly #topology: TopologyFeed;
  readonly #clock: Clock;
  readonly #unsubscribe: Unsubscribe;
  readonly #requests: { readonly reader: RequestReader; readonly length: number }[] = [];
  readonly #response = new ResponseWriter();
  #requestBytes = 0;
  /** What the ticket has been told of the requests and the unanswered operations. It does not hear of each. */
  #countedBytes = 0;
  /** The keys and values that the latest run of operations has brought or fetched. */
  #movedBytes = 0;
  #awaitingTurn = false;
  #unanswered = 0;
  #unansweredBytes = 0;
  #budget = OPERATIONS_PER_TURN;
  #responseOwed = false;
  #topologyOwed = true;
  #flushScheduled = false;
  #blocked = false;
  #paused = false;
  #state: 'open' | 'finishing' | 'closed' = 'open';

  constructor(stream: BatchStream, ticket: Allowance, node: Executor, topology: TopologyFeed, clock: Clock) {
    this.#stream = stream;
    this.#ticket = ticket;
    this.#node = node;
    this.#topology = topology;
    this.#clock = clock;
    this.#unsubscribe = topology.changed.on(() => {
      this.#topologyOwed = true;
      this.#flushSoon();
    });
    this.#flushSoon();
  }

  received(request: Uint8Array): void {
    if (this.#state !== 'open') return;
    if (request.length === 0) this.#responseOwed = true;
    else this.#requests.push({ reader: new RequestReader(request), length: request.length });
    this.#requestBytes += request.length;
    this.#work();
  }

  drained(): void {
    this.#blocked = false;
    this.#work();
  }

  /** Answers what has been received, and then ends the stream. */
  finish(): void {
    if (this.#state === 'open') this.#state = 'finishing';
    this.#flushSoon();
  }

  closed(): void {
    this.#state = 'closed';
    this.#requests.length = 0;
    this.#unsubscribe();
  }

  #work(): void {
    if (this.#requests.length > 0 && !this.#awaitingTurn && this.#mayStart()) {
      if (this.#ticket.hasTurn) {
        this.#start();
      } else {
        this.#awaitingTurn = true;
        this.#ticket.awaitTurn(this.#takeTurn);
      }
    }
    this.#throttle();
  }

  readonly #takeTurn = (): void => {
    this.#awaitingTurn = false;
    if (this.#state === 'closed') return;
    this.#start();
    this.#throttle();
  };

  #start(): void {
    const budget = this.#budget;
    this.#movedBytes = 0;
    while (this.#requests.length > 0 && this.#hasRoom() && this.#movedBytes < MOVED_BYTES_AT_ONCE) {
      const { reader, length } = this.#requests[0]!;
      const operation = this.#next(reader);
      if (operation) this.#execute(reader.id, operation);
      // Its operations count for themselves, so a request that stayed would be counted twice.
      if (reader.done && this.#requests.shift()) this.#requestBytes -= length;
    }
    this.#ticket.spend(budget - this.#budget + this.#movedBytes / BYTES_PER_WORK);
  }

  #recount(): void {
    const bytes = this.#requestBytes + this.#unansweredBytes + this.#unanswered * OPERATION_BYTES;
    this.#ticket.count(bytes - this.#countedBytes);
    this.#ticket.countOperations(this.#unanswered);
    this.#countedBytes = bytes;
  }

  #throttle(): void {
    this.#recount();
    if (this.#paused !== this.#requests.length > 1) {
      this.#paused = !this.#paused;
      this.#stream.setPaused(this.#paused);
    }
    this.#flushSoon();
  }

  /** A client that holds more than its share goes on only as its earlier operations are answered. */
  #mayStart(): boolean {
    return this.#hasRoom() && this.#ticket.mayPipeline(this.#unanswered);
  }

  #hasRoom(): boolean {
    if (this.#blocked || this.#budget <= 0) return false;
    return this.#unanswered < limits.streamOperations && this.#unansweredBytes < limits.streamBytes;
  }

  #next(request: RequestReader): Operation | undefined {
    try {
      return request.next();
    } catch (error) {
      if (!(error instanceof TesseraError)) throw error;
      this.closed();
      this.#stream.end(error);
      return undefined;
    }
  }

  #execute(id: number, operation: Operation): void {
    // Scanning a page takes up to a millisecond.
    this.#budget -= operation.kind === Kind.scan ? OPERATIONS_PER_TURN / 8 : 1;
    const flaw = misuse(operation) ?? operation.flaw();
    if (flaw) {
      this.#answer(id, failed(flaw));
      return;
    }
    operation.topologyVersion ||= this.#topology.version;
    const { bytes } = operation;
    this.#unanswered++;
    this.#unansweredBytes += bytes;
    this.#movedBytes += bytes;
    this.#node.execute(operation, (result) => {
      this.#unanswered--;
      this.#unansweredBytes -= bytes;
      this.#answer(id, result.value.length > SMALL_VALUE_BYTES && !operation.writes ? this.#ifRoomFor(result) : result);
    });
  }

  /** Reads that had to wait were let in before the client fell behind. It can ask for those again. */
  #ifRoomFor(result: Result): Result {
    if (this.#blocked) return SLOW_READER;
    this.#movedBytes += result.value.length;
    return this.#ticket.affords(result.value.length) ? result : NO_ROOM;
  }

  #answer(id: number, result: Result): void {
    if (this.#state === 'closed') return;
    this.#response.add(id, result);
    if (this.#response.length >= FULL_RESPONSE_BYTES) this.#send();
    this.#flushSoon();
  }

  #flushSoon(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#clock.atTurnEnd(() => this.#flush());
  }

  #flush(): void {
    this.#flushScheduled = false;
    this.#budget = OPERATIONS_PER_TURN;
    if (this.#state === 'closed') return;
    this.#recount();
    if (this.#topologyOwed && !this.#blocked) {
      this.#topologyOwed = false;
      this.#response.addTopology(this.#topology.encoded);
    }
    if (this.#response.length > 0 || (this.#responseOwed && !this.#blocked)) this.#send();

    if (this.#requests.length > 0) {
      if (!this.#awaitingTurn && this.#mayStart()) this.#clock.nextTurn(() => this.#work());
    } else if (this.#state === 'finishing' && this.#unanswered === 0) {
      this.closed();
      this.#stream.end();
    }
  }

  #send(): void {
    this.#responseOwed = false;
    if (!this.#stream.send(this.#response.take())) this.#blocked = true;
  }
}

const SLOW_READER = refused('The client is not reading its results fast enough.');
const NO_ROOM = refused(noRoom().message);
