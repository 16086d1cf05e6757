/** A state has a transition for each class of character, in a row of this length. */
const ROW = 32;
const UNKNOWN = 0;

/** States are offsets of rows. No transition leads on from `STUCK`. */
export const STUCK = 0;
export const START = ROW;

type Transitions<Class extends string> = Readonly<Record<string, Partial<Record<Class, string>>>>;

/** A finite automaton that recognises one token. It runs on classes of characters. */
export class WordGrammar<Class extends string = string> {
  /** Indexed by state plus class. */
  readonly next: Uint16Array;
  /** A token may end in this state or any later one. */
  readonly firstFinal: number;
  readonly asciiClasses: Uint8Array;
  readonly #patterns: readonly RegExp[];
  /** Filled in as characters are met. Pages that are never touched take no memory. */
  readonly #classes = new Uint8Array(0x110000);

  /** A character is of the first class that it matches. The first of the `partial` states is the start. */
  constructor(
    classes: Record<Class, RegExp>,
    partial: Transitions<NoInfer<Class>>,
    final: Transitions<NoInfer<Class>>,
  ) {
    const names = Object.keys(classes);
    const rows = Object.entries({ stuck: {}, ...partial, ...final } as Transitions<string>);
    const offsetOf = (state: string | undefined): number => ROW * rows.findIndex(([name]) => name === state);
    this.next = new Uint16Array(ROW * rows.length);
    for (const [state, row] of rows) {
      for (const name in row) this.next[offsetOf(state) + names.indexOf(name) + 1] = offsetOf(row[name]);
    }
    this.firstFinal = offsetOf(Object.keys(final)[0]);
    this.#patterns = Object.values(classes);
    this.asciiClasses = Uint8Array.from({ length: 0x80 }, (_, codePoint) => this.classOf(codePoint));
  }

  classOf(codePoint: number): number {
    if (this.#classes[codePoint] === UNKNOWN) {
      const character = String.fromCodePoint(codePoint);
      this.#classes[codePoint] = this.#patterns.findIndex((pattern) => pattern.test(character)) + 1 || ROW - 1;
    }
    return this.#classes[codePoint]!;
  }
}

/** JavaScript does not expose the Word_Break property, so this derives it from others as UAX #29 defines it. */
const WORD_BREAK = {
  joiner: /\u200d/u,
  extend: /(?!\u200b)[\p{Grapheme_Extend}\p{Mc}\p{Cf}\p{Emoji_Modifier}]/u,
  regional: /\p{Regional_Indicator}/u,
  katakana: /[\p{sc=Katakana}\u3031-\u3035\u309b\u309c\u30a0\u30fc\uff70]/u,
  ideograph: /[\p{sc=Han}\p{sc=Hiragana}]/u,
  digit: /[\p{Nd}\u066b]/u,
  /** Scripts that put no spaces between words. */
  unspaced:
    /(?=\p{L})[\p{sc=Thai}\p{sc=Lao}\p{sc=Myanmar}\p{sc=Khmer}\p{sc=Tai_Le}\p{sc=New_Tai_Lue}\p{sc=Tai_Tham}\p{sc=Tai_Viet}\p{sc=Ahom}]/u,
  hebrew: /(?=\p{Lo})\p{sc=Hebrew}/u,
  letter:
    /(?!\p{Ideographic})[\p{Alphabetic}\u02c2-\u02c5\u02d2-\u02d7\u02de\u02df\u02ed\u02ef-\u02ff\u055b\u055c\u055e\u05f3]/u,
  connector: /[\p{Pc}\u202f]/u,
  apostrophe: /'/u,
  quote: /"/u,
  midLetter: /[:\u00b7\u0387\u05f4\u2027\ufe13\ufe55\uff1a]/u,
  midDigit: /[,;\u037e\u0589\u060c\u060d\u066c\u07f8\u2044\ufe10\ufe14\ufe50\ufe54\uff0c\uff1b]/u,
  midEither: /[.\u2018\u2019\u2024\ufe52\uff07\uff0e]/u,
  emoji: /\p{Extended_Pictographic}/u,
};

/**
 * The word boundaries of UAX #29, keeping only the segments that Lucene's standard tokenizer keeps: words, numbers,
 * single ideographs, runs of South-East Asian script, and emoji.
 */
function standard(): WordGrammar {
  type Row = Partial<Record<keyof typeof WORD_BREAK, string>>;
  const letters = { letter: 'letter', hebrew: 'hebrew' };
  const alphanumeric = { ...letters, digit: 'digit', connector: 'connected' };
  const afterLetter = { ...alphanumeric, midLetter: 'inWord', midEither: 'inWord', apostrophe: 'inWord' };
  const word = { ...alphanumeric, katakana: 'katakana', connector: 'connectors' };
  // WB4: marks and format characters belong to the character before them.
  const extended = (rows: Record<string, Row>): Record<string, Row> =>
    Object.fromEntries(Object.entries(rows).map(([state, row]) => [state, { extend: state, joiner: state, ...row }]));
  return new WordGrammar(
    WORD_BREAK,
    {
      start: { ...word, ideograph: 'whole', unspaced: 'unspaced', emoji: 'emoji', regional: 'halfFlag' },
      ...extended({
        connectors: word,
        inWord: letters,
        inAcronym: { hebrew: 'hebrew' },
        inNumber: { digit: 'digit' },
        halfFlag: { regional: 'whole' },
      }),
    },
    extended({
      letter: afterLetter,
      hebrew: { ...afterLetter, apostrophe: 'geresh', quote: 'inAcronym' },
      geresh: letters,
      digit: { ...alphanumeric, midDigit: 'inNumber', midEither: 'inNumber', apostrophe: 'inNumber' },
      katakana: { katakana: 'katakana', connector: 'connected' },
      connected: { ...alphanumeric, katakana: 'katakana' },
      unspaced: { unspaced: 'unspaced' },
      emoji: { joiner: 'joinedEmoji' },
      joinedEmoji: { emoji: 'emoji' },
      whole: {},
    }),
  );
}

function runsOf(member: RegExp): WordGrammar {
  return new WordGrammar({ member }, { start: { member: 'run' } }, { run: { member: 'run' } });
}

function once(make: () => WordGrammar): () => WordGrammar {
  let grammar: WordGrammar | undefined;
  return () => (grammar ??= make());
}

export const wordGrammars = {
  standard: once(standard),
  letter: once(() => runsOf(/\p{L}/u)),
  /** White space as Java has it, which leaves out the spaces that do not break. */
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the four separators are white space to Java
  whitespace: once(() => runsOf(/[^\p{Z}\t-\r\x1c-\x1f]|[\u00a0\u2007\u202f]/u)),
};
