import type { RemoteGrid } from './api.ts';
import type { CachePatterns } from './cache-patterns.ts';
import type { RemoteBackend } from './remote-backend.ts';
import { Session } from './session.ts';
import { TypedGrid } from './typed-grid.ts';

/** Adds what only a client has: a choice of clusters. */
export class ConnectedGrid extends TypedGrid implements RemoteGrid {
  readonly #backend: RemoteBackend;
  readonly #session: Session;

  constructor(backend: RemoteBackend, patterns: CachePatterns) {
    const session = new Session(backend, backend, backend.warn);
    super(session, patterns);
    this.#backend = backend;
    this.#session = session;
  }

  get cluster(): string {
    return this.#backend.clusters.current;
  }

  switchToCluster(name: string): Promise<void> {
    return this.#session.run(() => this.#backend.clusters.switchTo(name));
  }
}
