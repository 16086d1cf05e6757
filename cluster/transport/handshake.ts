import { createHmac } from 'node:crypto';
import type { Connection } from '../../proto/connection.ts';
import { limits } from '../../proto/limits.ts';
import { isSameProof } from '../../proto/security/same-proof.ts';
import type { ClusterKey, Keyring } from '../keyring.ts';
import { type BootId, type Identity, type MemberId, type Peer, PROTOCOL_VERSION } from '../member.ts';
import { LogQuota, printable } from '../runtime/log-quota.ts';
import { randomHex } from '../runtime/random.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from './json.ts';
import { channels, type Lane } from './messenger.ts';

const NONCE_BYTES = 16;
const REMEMBERED_BOOTS = limits.members + limits.lostMembers;

/** What each side first says of itself. `version`, and the shape of a refusal, must outlive any protocol change. */
export interface Greeting extends Peer {
  readonly version: number;
  readonly clusterId: string | undefined;
  /** The member that the speaker believes it is talking to. */
  readonly to: MemberId;
  readonly lane: Lane;
  readonly nonce: string;
}

type Fields = Partial<Record<keyof Greeting | 'proof' | 'refusal', unknown>>;
type Role = 'dialler' | 'acceptor';

/** Decides whom this node talks to. All of its handshakes share one. */
export class Gate {
  readonly #identity: Identity;
  readonly #runtime: Runtime;
  readonly #keyring: Keyring;
  readonly #isMember: (id: MemberId) => boolean;
  /** In the order in which we last met them. */
  readonly #latestBoots = new Map<MemberId, BootId>();
  readonly #refusals = new LogQuota();

  constructor(identity: Identity, runtime: Runtime, keyring: Keyring, isMember: (id: MemberId) => boolean) {
    this.#identity = identity;
    this.#runtime = runtime;
    this.#keyring = keyring;
    this.#isMember = isMember;
  }

  greeting(to: MemberId, lane: Lane): Uint8Array {
    const { self, clusterId } = this.#identity;
    const nonce = randomHex(this.#runtime.random, NONCE_BYTES);
    const greeting: Greeting = { version: PROTOCOL_VERSION, id: self.id, boot: self.boot, clusterId, to, lane, nonce };
    return encodeJson(greeting);
  }

  proof(prover: Role, greetings: readonly Uint8Array[]): string {
    return proofUnder(this.#keyring.inUse, prover, greetings);
  }

  /** The accepted key that made this proof, if one did. */
  keyBehind(proof: string, prover: Role, greetings: readonly Uint8Array[]): ClusterKey | undefined {
    const given = Buffer.from(proof);
    return this.#keyring.accepted.find((key) => {
      const expected = Buffer.from(proofUnder(key, prover, greetings));
      return isSameProof(expected, given);
    });
  }

  /** Shuts out earlier boots from now on. Returns false if this is one of them. */
  admit({ id, boot }: Peer): boolean {
    if (boot < (this.#latestBoots.get(id) ?? boot)) return false;
    this.#latestBoots.delete(id);
    this.#latestBoots.set(id, boot);
    // Every start without a data folder brings a new id, so those that are no longer members have to make room.
    for (const old of this.#latestBoots.keys()) {
      if (this.#latestBoots.size <= REMEMBERED_BOOTS) break;
      if (old !== id && !this.#isMember(old)) this.#latestBoots.delete(old);
    }
    return true;
  }

  /** Why we will not talk to the speaker, if we will not. Causes are worded to read the same in both sides' logs. */
  objection(theirs: Greeting): string | undefined {
    const { id } = this.#identity.self;
    const latest = this.#latestBoots.get(theirs.id) ?? theirs.boot;
    if (theirs.to !== id) return `member ${theirs.id} meant to reach member ${theirs.to} but reached member ${id}`;
    if (theirs.boot < latest) return `boot ${theirs.boot} of member ${theirs.id} has been succeeded by boot ${latest}`;
    return this.clusterObjection(theirs.id, theirs.clusterId);
  }

  clusterObjection(member: MemberId, theirs: string | undefined): string | undefined {
    const { self, clusterId: ours } = this.#identity;
    if (theirs === undefined || ours === undefined || theirs === ours) return undefined;
    return `member ${member} belongs to cluster ${theirs} and member ${self.id} to cluster ${ours}; check --seeds`;
  }

  versionObjection(theirs: number): string {
    return `member ${this.#identity.self.id} speaks protocol version ${PROTOCOL_VERSION} and its peer version ${theirs}`;
  }

  secretObjection(member: MemberId): string {
    return `members ${member} and ${this.#identity.self.id} have different cluster secrets`;
  }

  logRefusal(cause: string): void {
    const { clock, log } = this.#runtime;
    if (this.#refusals.admits(cause, clock.now())) log.warn({}, `A peer connection was refused: ${printable(cause)}.`);
  }
}

/**
 * One side of the exchange that opens a connection: the dialler's greeting, the acceptor's greeting, the dialler's
 * proof, the acceptor's proof. The acceptor goes last, so a stranger who dials gets nothing to guess the secret from.
 * Each side proves the secret that it uses, and the other may accept several. Both greetings hold a fresh nonce, so a
 * recorded proof is no good again. A side that objects sends the cause in place of its next frame.
 */
export class Handshake {
  readonly #gate: Gate;
  readonly #connection: Connection;
  readonly #meant: MemberId | undefined;
  readonly #greetings: Uint8Array[] = [];
  #theirs: Greeting | undefined;
  #theirKey: ClusterKey | undefined;

  /** With a target, this is the dialler's side, and it speaks at once. */
  constructor(gate: Gate, connection: Connection, target?: { member: MemberId; lane: Lane }) {
    this.#gate = gate;
    this.#connection = connection;
    this.#meant = target?.member;
    if (target) this.#greet(target.member, target.lane);
  }

  /** What the other side has proved, once it has. */
  get theirKey(): ClusterKey | undefined {
    return this.#theirKey;
  }

  /** Returns the other side's greeting once it is proven. After `refused`, the caller closes the connection. */
  received(frame: Uint8Array): Greeting | 'pending' | 'refused' {
    const fields = parse(frame);
    if (typeof fields.refusal === 'string') {
      this.#gate.logRefusal(fields.refusal);
      return 'refused';
    }
    return this.#theirs ? this.#proved(this.#theirs, fields.proof) : this.#greeted(frame, fields);
  }

  #greeted(frame: Uint8Array, theirs: Fields): 'pending' | 'refused' {
    if (typeof theirs.version === 'number' && theirs.version !== PROTOCOL_VERSION) {
      return this.#refuse(this.#gate.versionObjection(theirs.version));
    }
    if (!isGreeting(theirs)) return this.#refuse('the first frame was not a Tessera greeting');
    if (this.#meant !== undefined && theirs.id !== this.#meant) {
      return this.#refuse(`member ${theirs.id} answered in place of member ${this.#meant}`);
    }
    const objection = this.#gate.objection(theirs);
    if (objection) return this.#refuse(objection);
    this.#theirs = theirs;
    this.#greetings.push(frame);
    if (this.#meant === undefined) this.#greet(theirs.id, theirs.lane);
    else this.#prove('dialler');
    return 'pending';
  }

  #proved(theirs: Greeting, proof: unknown): Greeting | 'refused' {
    const prover = this.#meant === undefined ? 'dialler' : 'acceptor';
    const key = typeof proof === 'string' ? this.#gate.keyBehind(proof, prover, this.#greetings) : undefined;
    if (key === undefined) return this.#refuse(this.#gate.secretObjection(theirs.id));
    // Since the greeting, we may have joined a cluster or met a later boot.
    const objection = this.#gate.objection(theirs);
    if (objection) return this.#refuse(objection);
    if (prover === 'dialler') this.#prove('acceptor');
    this.#theirKey = key;
    return theirs;
  }

  #greet(to: MemberId, lane: Lane): void {
    const greeting = this.#gate.greeting(to, lane);
    this.#greetings.push(greeting);
    this.#connection.send(greeting);
  }

  #prove(role: Role): void {
    this.#connection.send(encodeJson({ proof: this.#gate.proof(role, this.#greetings) }));
  }

  #refuse(cause: string): 'refused' {
    this.#gate.logRefusal(cause);
    this.#connection.send(encodeJson({ refusal: cause }));
    return 'refused';
  }
}

/** Covers both greetings whole. The role keeps one side's proof from being reflected as the other's. */
function proofUnder(key: ClusterKey, prover: Role, greetings: readonly Uint8Array[]): string {
  const hmac = createHmac('sha256', key.handshake).update(prover);
  for (const greeting of greetings) hmac.update(`:${greeting.length}:`).update(greeting);
  return hmac.digest('hex');
}

/** Whether the frame is a greeting that claims to come from this very boot of the member. */
export function greetsAs(frame: Uint8Array, peer: Peer): boolean {
  const { id, boot } = parse(frame);
  return id === peer.id && boot === peer.boot;
}

/** Anything oversized or malformed has no fields, and so fails whichever check comes next. */
function parse(frame: Uint8Array): Fields {
  if (frame.length > limits.handshakeFrameBytes) return {};
  try {
    return decodeJson<Fields | null>(frame) ?? {};
  } catch {
    return {};
  }
}

function isGreeting(fields: Fields): fields is Greeting {
  return (
    fields.version === PROTOCOL_VERSION &&
    [fields.id, fields.to, fields.nonce].every((field) => typeof field === 'string') &&
    (fields.clusterId === undefined || typeof fields.clusterId === 'string') &&
    Number.isFinite(fields.boot) &&
    Object.values(channels).some(({ lane }) => lane === fields.lane)
  );
}
