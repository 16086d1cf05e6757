import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Channel } from './dial.ts';
import { decode, definitionOf, encode, type Method } from './methods.ts';
import { errorOf } from './status.ts';

/** The call ended without a verdict from the node, which may or may not have served it. */
export class Interrupted extends Error {}

/** Rejects with the node's `TesseraError`, or with `Interrupted`. */
export function callUnary<I extends DescMessage, O extends DescMessage>(
  channel: Channel,
  method: Method<I, O>,
  request: MessageInitShape<I>,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<MessageShape<O>> {
  const { path, requestSerialize, responseDeserialize } = definitionOf(method);
  return new Promise((resolve, reject) => {
    const cancel = (): void => call.cancel();
    const call = channel.client.makeUnaryRequest(
      path,
      requestSerialize,
      responseDeserialize,
      encode<I>(method.input, request),
      channel.metadata,
      { deadline: Date.now() + timeoutMs },
      (error, response) => {
        signal?.removeEventListener('abort', cancel);
        if (error) reject(errorOf(error) ?? new Interrupted(error.details));
        else resolve(decode<O>(method.output, response!));
      },
    );
    channel.track(call);
    signal?.addEventListener('abort', cancel);
  });
}
