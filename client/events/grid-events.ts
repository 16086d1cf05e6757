import { detached } from '../../proto/ambient.ts';
import type { GridEvent, GridEvents } from '../../proto/events.ts';
import type { Subscription } from '../api.ts';
import type { Session } from '../session.ts';

export async function watchGrid(
  session: Session,
  names: readonly (keyof GridEvents)[],
  listener: (event: GridEvent) => unknown,
): Promise<Subscription> {
  const hear = (event: GridEvent): void => {
    if (!names.includes(event.name)) return;
    // The listener runs outside the node's protocol code, and its failure is not the node's.
    Promise.resolve()
      .then(() => detached(listener, event))
      .catch((error: unknown) => session.warn(`A '${event.name}' listener threw: ${String(error)}`));
  };
  const close = await session.run((backend) => backend.watch(hear));
  return { close, [Symbol.dispose]: close };
}
