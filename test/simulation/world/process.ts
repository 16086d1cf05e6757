import type { Log, Runtime } from '../../../cluster/runtime/runtime.ts';
import type { Clock, Timer } from '../../../proto/clock.ts';
import type { Appointment } from './agenda.ts';
import type { SimulatedDisk } from './disk.ts';
import type { World } from './world.ts';

export const CLUSTER_PORT = 7800;

/** One run of a program on a host. It can be paused and killed, and its clocks can be wrong. */
export class SimulatedProcess {
  readonly world: World;
  readonly host: string;
  readonly disk: SimulatedDisk;
  readonly runtime: Runtime;
  /** What it has logged as errors. */
  readonly errors: string[] = [];
  alive = true;
  #rate = 1;
  #rateSince: { world: number; local: number };
  #held: (() => void)[] | undefined;
  #turnEnd: (() => void)[] = [];

  constructor(world: World, host: string, disk: SimulatedDisk) {
    this.world = world;
    this.host = host;
    this.disk = disk;
    this.#rateSince = { world: world.now, local: world.random.between(0, 1000) };
    this.runtime = {
      clock: this.#clock(),
      random: world.random.fork(),
      disk: disk.cluster.mount(this),
      entryDisk: disk.entries.mount(this),
      files: disk.files.mount(this),
      network: world.internet.attach(this, CLUSTER_PORT),
      log: this.#log(),
    };
  }

  get paused(): boolean {
    return this.#held !== undefined;
  }

  /** Makes the monotonic clock run fast or slow from now on. */
  setClockRate(rate: number): void {
    this.#rateSince = { world: this.world.now, local: this.runtime.clock.now() };
    this.#rate = rate;
  }

  /** Like SIGSTOP: time passes, and timers and messages wait. */
  pause(): void {
    this.#held ??= [];
  }

  resume(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const callback of held) this.schedule(0, callback);
  }

  /** Like kill -9 together with a power cut, except that the host still answers. */
  kill(): void {
    if (!this.alive) return;
    this.alive = false;
    this.#held = undefined;
    this.disk.powerCut(this.world.random.next());
    this.world.internet.detach(this);
  }

  /** Runs code in this process after some true time, unless it has died by then. */
  schedule(delayMs: number, callback: () => void): Appointment {
    return this.world.schedule(delayMs, () => this.enter(callback));
  }

  enter(callback: () => void): void {
    if (this.#held) this.#held.push(callback);
    else if (this.alive) callback();
  }

  #clock(): Clock {
    const timer = (delayMs: number, callback: () => void, repeat: boolean): Timer => {
      let cancelled = false;
      const arm = () => this.schedule(Math.max(delayMs, 1) / this.#rate, fire);
      const fire = () => {
        if (cancelled) return;
        if (repeat) appointment = arm();
        callback();
      };
      let appointment = arm();
      return {
        cancel() {
          cancelled = true;
          appointment.run = undefined;
        },
      };
    };
    const endTurn = () => {
      for (let i = 0; i < this.#turnEnd.length; i++) this.#turnEnd[i]();
      this.#turnEnd = [];
    };
    return {
      now: () => this.#rateSince.local + (this.world.now - this.#rateSince.world) * this.#rate,
      wall: () => Math.floor(Date.UTC(2030, 0) + this.world.now + (this.world.wallOffsetsMs.get(this.host) ?? 0)),
      after: (delayMs, callback) => timer(delayMs, callback, false),
      every: (periodMs, callback) => timer(periodMs, callback, true),
      atTurnEnd: (callback) => {
        if (this.#turnEnd.push(callback) === 1) this.schedule(0.01, endTurn);
      },
      nextTurn: (callback) => this.schedule(0.05, callback),
    };
  }

  #log(): Log {
    const at = (level: string) => (fields: object, message: string) =>
      this.world.trace(this.host, `${level} ${message} ${JSON.stringify(fields)}`);
    const error = (fields: object, message: string) => {
      this.errors.push(message);
      at('error')(fields, message);
    };
    return { debug: at('debug'), info: at('info'), warn: at('warn'), error };
  }
}
