import type { SeededRandom } from '../../simulation/world/random.ts';
import { changes, repeats } from './bytes.ts';

const TOKEN = /\s+|[A-Za-z_$][\w$]*|\d+(?:\.\d+)?(?:[eE][+-]?\d+)?|'[^'\n]*'|"[^"\n]*"|[\s\S]/g;
const CLOSERS = { '(': ')', '[': ']', '{': '}' };

const NUMBERS =
  `0 1 -1 -0 00 0.5 .5 5. 1e 1e-400 1e308 1e999 1e999999999 1e-999999999 0x7f 017 90 181 255 256 1001 19000 65536
  536870912 2147483647 2147483648 -2147483649 4294967296 9007199254740993 9223372036854775807 9223372036854775808
  -9223372036854775809 18446744073709551616 0.1234567890123456789012345 NaN Infinity -Infinity inf`.split(/\s+/);
/** Names that every JavaScript object answers to, and names that generated code might trip over. */
const NAMES = `__proto__ constructor prototype toString valueOf hasOwnProperty toJSON length then null undefined true
  class _type _value $ _`.split(/\s+/);
const CHARACTERS = [...'\0\t\r\n "\'`\\/*%_?~^:;,.=+-@#<>()[]{}|&!$éİß\u0301\u2028\ufeff\uffff😀', '\ud800', '\udc00'];
const CONTENTS = [
  ...['', ' ', '\\', '\\u', '\\ud800', '\\x', '%', '*', '.*', '(a*)*b', 'a{1000}{1000}', '[', '====', 'AA=='],
  ...['0000-00-00', '2024-02-30', '+275760-09-13T00:00:00.001Z', '-999999999-01-01', '9999-12-31T23:59:60Z', '24:00'],
  ...['2020-01-01T00:00:00+99:99', '2020-01-01T00:00Z[Nowhere/Land]', '00000000-0000-0000-0000-000000000000'],
  ...NUMBERS,
  ...NAMES,
];

type Kind = 'space' | 'word' | 'number' | 'string' | 'mark';

function kindOf(token: string): Kind {
  if (/^\s/.test(token)) return 'space';
  if (/^[A-Za-z_$]/.test(token)) return 'word';
  if (/^\d/.test(token)) return 'number';
  return token.length > 1 ? 'string' : 'mark';
}

const tokensOf = (text: string): string[] => text.match(TOKEN) ?? [''];

/** Changes text token by token. It learns a language's words and phrases from a corpus of valid texts. */
export class TextMutator {
  readonly #corpus: string[][];
  readonly #byKind: Record<Kind, string[]> = { space: [' '], word: ['a'], number: ['1'], string: ['""'], mark: [','] };
  readonly #longest: number;

  /** One change adds at most `longest` characters. `words` are those that the corpus lacks. */
  constructor(corpus: readonly string[], { words = [] as readonly string[], longest = 200_000 } = {}) {
    this.#corpus = corpus.map(tokensOf);
    this.#longest = longest;
    for (const token of new Set([...this.#corpus.flat(), ...words])) this.#byKind[kindOf(token)].push(token);
  }

  mutate(given: string, random: SeededRandom): string {
    let text = given;
    for (let left = changes(random); left > 0; left--) text = this.#change(tokensOf(text), random).join('');
    return text;
  }

  #change(tokens: string[], random: SeededRandom): string[] {
    // Values are where a change is most likely to leave the text well-formed.
    const wanted = random.pick(['number', 'string', 'word', 'word', 'mark']);
    let at = random.int(0, tokens.length - 1);
    for (let tries = 0; tries < 20 && kindOf(tokens[at]) !== wanted; tries++) at = random.int(0, tokens.length - 1);
    const token = tokens[at];
    const end = Math.min(tokens.length, at + random.pick([1, 1, 2, 3, 4, 6, 8, 12]));
    const span = tokens.slice(at, end).join('');
    const replaced = (text: string, to = at + 1) => tokens.toSpliced(at, to - at, text);
    const alike = () => replaced(this.#like(token, tokens, random));
    return random.pick([
      ...[alike, alike, alike, alike, alike, alike],
      () => replaced(this.#changeCharacter(token, random)),
      () => replaced('', end),
      () => replaced(span.repeat(repeats(random, span.length, this.#longest)), end),
      () => replaced(this.#phrase(token, random), random.pick([at, end])),
      () => this.#nest(tokens, at, random),
      () => (random.chance(0.3) ? tokens.slice(0, at) : replaced(random.pick(CHARACTERS), at)),
    ])();
  }

  #like(token: string, neighbours: readonly string[], random: SeededRandom): string {
    const kind = kindOf(token);
    if (random.chance(0.4)) {
      if (kind === 'number') return random.pick(NUMBERS);
      if (kind === 'word' && random.chance(0.4)) return random.pick(NAMES);
      if (kind === 'string') {
        const content = random.chance(0.5) ? random.pick(CONTENTS) : this.#changeCharacter(token.slice(1, -1), random);
        return token[0] + content + token[0];
      }
    }
    const pool = random.chance(0.5) ? neighbours.filter((other) => kindOf(other) === kind) : this.#byKind[kind];
    return random.pick(random.chance(0.1) ? this.#byKind[random.pick(['word', 'number', 'string'])] : pool);
  }

  #changeCharacter(text: string, random: SeededRandom): string {
    const at = random.int(0, text.length);
    const piece = random.pick([
      random.pick(CHARACTERS),
      `${random.int(0, 9)}`,
      text.slice(at, at + random.int(1, 3)),
      '',
    ]);
    const times = random.chance(0.3) ? repeats(random, piece.length, this.#longest) : 1;
    return text.slice(0, at) + piece.repeat(times) + text.slice(at + random.int(0, 1));
  }

  /** A stretch of another text, which begins with the same token if it can. */
  #phrase(first: string, random: SeededRandom): string {
    const other = random.pick(this.#corpus);
    const anywhere = random.int(0, other.length - 1);
    const start = Math.max(other.indexOf(first, anywhere), anywhere);
    return other.slice(start, start + random.int(1, 16)).join('');
  }

  /** Repeats all from `at` to the next opening bracket, and adds as many closing ones. Or puts brackets round a token. */
  #nest(tokens: string[], at: number, random: SeededRandom): string[] {
    const open = tokens.findIndex((token, index) => index >= at && Object.hasOwn(CLOSERS, token));
    const found = open >= 0 && open < at + 8;
    const head = found ? tokens.slice(at, open + 1).join('') : random.pick(Object.keys(CLOSERS));
    const closer = CLOSERS[head.at(-1)];
    const close = found ? Math.max(open, tokens.indexOf(closer, open)) : at;
    const times = repeats(random, head.length + 1, this.#longest);
    return tokens.toSpliced(close + 1, 0, closer.repeat(times)).toSpliced(at, 0, head.repeat(times));
  }
}
