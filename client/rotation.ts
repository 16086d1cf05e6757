import { detached } from '../proto/ambient.ts';
import { messageOf } from '../proto/errors.ts';
import { shown } from '../proto/values/value-errors.ts';
import type { Balancer } from './api.ts';

/** Shares operations among servers: as the user's balancer says, and otherwise in turn. */
export class Rotation<Server> {
  readonly #balancer: Balancer | undefined;
  readonly #warn: (message: string) => void;
  #servers: ReadonlyMap<string, Server> = new Map();
  #addresses: readonly string[] = [];
  #turn = 0;
  #warned = false;

  constructor(balancer: Balancer | undefined, warn: (message: string) => void) {
    this.#balancer = balancer;
    this.#warn = warn;
  }

  /** By address. */
  update(servers: ReadonlyMap<string, Server>): void {
    this.#servers = servers;
    this.#addresses = Object.freeze([...servers.keys()]);
  }

  /** There must be a server. */
  next(cache: string): Server {
    const chosen = this.#balancer && this.#ask(this.#balancer, cache);
    if (chosen !== undefined) return chosen;
    this.#turn = (this.#turn + 1) % this.#addresses.length;
    return this.#servers.get(this.#addresses[this.#turn]!)!;
  }

  #ask(balancer: Balancer, cache: string): Server | undefined {
    try {
      const choice: unknown = detached(balancer, this.#addresses, cache);
      const server = this.#servers.get(choice as string);
      if (server !== undefined) return server;
      // An async balancer that rejects would end the process.
      if (choice instanceof Promise) choice.catch(() => {});
      this.#complain(`returned ${shown(choice)}, which is none of ${this.#addresses.join(', ')}`);
    } catch (error) {
      this.#complain(`threw: ${messageOf(error)}`);
    }
    return undefined;
  }

  #complain(fault: string): void {
    if (this.#warned) return;
    this.#warned = true;
    this.#warn(`The balancer ${fault}. Whenever it fails, the client uses round robin.`);
  }
}
