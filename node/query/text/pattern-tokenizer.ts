import { re2 } from '../../../proto/re2.ts';
import { Oversized } from '../scan/cursor.ts';
import type { Tokenizer } from './tokenizers.ts';

/** Up to this length even the worst case is quick, and is not worth the cost of counting. */
const SHORT_BYTES = 256;
const READ_NS = 100;
/** Characters and classes in a row, and perhaps a last `+`. Such a pattern never looks far past its match. */
const PLAIN = /^(?:\\[^Q]|\[(?:\\.|[^\]\\])+\]|[^\\[(|*+?{])+\+?$/;

/**
 * Splits at the matches of a pattern. Finding one takes linear time, but finding all need not: `,(.*;)?` looks to the end
 * of the line from every comma. So it counts what the engine reads, and gives up well beyond what one pass could take.
 */
export function patternTokenizer(source: string): Tokenizer {
  const pattern = re2().RE2JS.compile(source);
  const isPlain = PLAIN.test(source);
  const readsPerByte = 16 + 2 * pattern.programSize();
  return {
    expansion: 1,
    weight: isPlain ? 200 + 30 * pattern.programSize() : READ_NS * readsPerByte,
    tokenize(bytes, start, end, position, sink) {
      const text = bytes.subarray(start, end);
      const separators = pattern.matcher(
        isPlain || text.length <= SHORT_BYTES ? text : rationed(text, readsPerByte * text.length),
      );
      let from = start;
      while (separators.find()) {
        const to = start + separators.start();
        if (to > from) sink.token(bytes, from, to, position++);
        from = start + separators.end();
      }
      if (end > from) sink.token(bytes, from, end, position);
    },
  };
}

function rationed(text: Buffer, reads: number): Buffer {
  return new Proxy(text, {
    get(target, name) {
      if (reads-- < 0) throw new Oversized("the analyzer's pattern looks too far past each separator");
      // Without the native search, the engine reads the bytes one by one.
      return name === 'indexOf' ? undefined : target[name as keyof Buffer];
    },
  });
}
