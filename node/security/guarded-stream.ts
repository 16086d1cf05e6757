import type { TesseraError } from '../../proto/errors.ts';
import type { EventStream } from '../../proto/listening.ts';
import type { Guard, Need } from './guard.ts';

/** Opens a stream that ends, with the reason, at the moment when its subscriber may no longer have it. */
export async function guardedStream<Batch>(
  guard: Guard,
  need: Need,
  open: () => Promise<EventStream<Batch>>,
): Promise<EventStream<Batch>> {
  const stream = await guard.run(need, open);
  let loss: TesseraError | undefined;
  const release = guard.hold(need, (error) => {
    loss = error;
    stream.close();
  });
  return {
    async next(): Promise<Batch> {
      try {
        if (loss) throw loss;
        const batch = await stream.next();
        if (loss) throw loss;
        return batch;
      } catch (error) {
        release();
        throw loss ?? error;
      }
    },
    close(): void {
      release();
      stream.close();
    },
  };
}
