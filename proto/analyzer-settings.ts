import { InvalidArgumentError, LimitExceededError, messageOf } from './errors.ts';
import { limits } from './limits.ts';
import { checkChoice, checkOptionNames, checkWholeNumber } from './options.ts';
import { re2 } from './re2.ts';

/** How text becomes the terms that are searched: a tokenizer cuts it up, and filters change the tokens in turn. */
export interface AnalyzerSettings {
  readonly tokenizer: TokenizerSettings;
  readonly filters?: readonly TokenFilterSettings[];
}

export type TokenizerSettings =
  /** Words by Unicode's rules; runs of letters; runs of anything but white space; the whole text. */
  | 'standard'
  | 'letter'
  | 'whitespace'
  | 'keyword'
  | GramSettings
  /** What lies between the matches of a regular expression in RE2's syntax. */
  | { readonly type: 'pattern'; readonly pattern: string };

export type TokenFilterSettings =
  | 'lowercase'
  /** Takes the accents off Latin letters, and spells out ligatures. */
  | 'asciiFolding'
  /** Drops 33 common English words. */
  | 'stop'
  /** Reduces English words in lower case to their stems. */
  | 'stemmer'
  | { readonly type: 'stop'; readonly words: readonly string[] }
  /** Keeps the tokens of `min` to `max` characters. */
  | { readonly type: 'length'; readonly min?: number; readonly max?: number }
  /** Beside a token, puts the other words of its group. Each word is one token. */
  | { readonly type: 'synonyms'; readonly groups: readonly (readonly string[])[] }
  | GramSettings;

/** Every stretch of `min` to `max` characters, or with `edge-ngram` only those at the start. */
export interface GramSettings {
  readonly type: 'ngram' | 'edge-ngram';
  readonly min: number;
  readonly max: number;
}

/** The chains are those of Infinispan's analyzers of these names. */
export const BUILT_IN_ANALYZERS: Readonly<Record<string, AnalyzerSettings>> = {
  standard: { tokenizer: 'standard', filters: ['lowercase'] },
  simple: { tokenizer: 'standard', filters: ['lowercase'] },
  whitespace: { tokenizer: 'whitespace' },
  keyword: { tokenizer: 'keyword' },
  stemmer: { tokenizer: 'standard', filters: ['lowercase', 'stop', 'stemmer'] },
  ngram: { tokenizer: { type: 'ngram', min: 3, max: 3 }, filters: ['lowercase', 'stop'] },
  filename: { tokenizer: 'keyword', filters: ['lowercase'] },
  lowercase: { tokenizer: 'keyword', filters: ['lowercase'] },
};

const TOKENIZERS = ['standard', 'letter', 'whitespace', 'keyword', 'ngram', 'edge-ngram', 'pattern'] as const;
const FILTERS = ['lowercase', 'asciiFolding', 'stop', 'stemmer', 'length', 'synonyms', 'ngram', 'edge-ngram'] as const;

type Given = Readonly<Record<string, unknown>>;

/** Checks a cache's `query.analyzers`, and returns a copy in which equal analyzers are spelled alike. */
export function defineAnalyzers(given: unknown): Record<string, AnalyzerSettings> {
  const entries = Object.entries(checkObject(given, "'analyzers' must be an object of analyzers by name"));
  checkCount(entries.length, limits.analyzers, 'A cache', 'analyzers');
  const analyzers: Record<string, AnalyzerSettings> = {};
  let words = 0;
  for (const [name, settings] of entries) {
    checkName(name);
    try {
      analyzers[name] = defineAnalyzer(settings);
    } catch (error) {
      if (error instanceof Error) error.message = `Analyzer '${name}': ${error.message}`;
      throw error;
    }
    words += (analyzers[name].filters ?? []).reduce((sum, filter) => sum + wordCount(filter), 0);
    checkCount(words, limits.analyzerWords, 'A cache', 'stop words and synonyms');
  }
  return analyzers;
}

function checkName(name: string): void {
  if (name.length > limits.analyzerNameLength || !/^[A-Za-z][\w.-]*$/.test(name)) {
    throw new InvalidArgumentError(
      `'${name.slice(0, limits.analyzerNameLength)}' cannot name an analyzer. Use up to ${limits.analyzerNameLength} letters, digits, '_', '.' and '-', beginning with a letter.`,
    );
  }
  if (Object.hasOwn(BUILT_IN_ANALYZERS, name)) {
    throw new InvalidArgumentError(`The analyzer '${name}' is built in. Give yours another name.`);
  }
}

function defineAnalyzer(given: unknown): AnalyzerSettings {
  const settings = checkObject(given, "Expected an object such as { tokenizer: 'standard', filters: ['lowercase'] }");
  checkOptionNames(settings, 'setting', ['tokenizer', 'filters']);
  if (settings.tokenizer === undefined) {
    throw new InvalidArgumentError(`'tokenizer' is missing. Use ${TOKENIZERS.join(', ')}.`);
  }
  const tokenizer = defineTokenizer(settings.tokenizer);
  const filters = checkList(settings.filters ?? [], 'filters', limits.analyzerFilters).map(defineFilter);
  // Each of these multiplies the tokens, so a chain of them would grow without useful bound.
  const types = [tokenizer, ...filters].map((step) => (typeof step === 'string' ? step : step.type));
  checkCount(types.filter((type) => type.endsWith('ngram')).length, 1, 'An analyzer', 'step that makes n-grams');
  checkCount(types.filter((type) => type === 'synonyms').length, 1, 'An analyzer', 'filter of synonyms');
  return filters.length === 0 ? { tokenizer } : { tokenizer, filters };
}

function defineTokenizer(given: unknown): TokenizerSettings {
  const step = checkStep(given, 'tokenizer');
  const type = checkChoice(step.type, 'tokenizer', TOKENIZERS);
  if (type === 'ngram' || type === 'edge-ngram') return defineGrams(type, step);
  checkOptionNames(step, `${type} setting`, type === 'pattern' ? ['type', 'pattern'] : ['type']);
  return type === 'pattern' ? { type, pattern: checkPattern(step.pattern) } : type;
}

function defineFilter(given: unknown): TokenFilterSettings {
  const step = checkStep(given, 'filter');
  const type = checkChoice(step.type, 'filter', FILTERS);
  const allow = (...names: string[]): void => checkOptionNames(step, `${type} setting`, ['type', ...names]);
  switch (type) {
    case 'ngram':
    case 'edge-ngram':
      return defineGrams(type, step);
    case 'stop':
      allow('words');
      return step.words === undefined ? type : { type, words: checkWords(step.words, 'words', limits.analyzerWords) };
    case 'length': {
      allow('min', 'max');
      const min = checkWholeNumber(step.min ?? 0, 'min', 0, limits.valueBytes);
      if (step.max === undefined) return { type, min };
      return { type, min, max: checkWholeNumber(step.max, 'max', min, limits.valueBytes) };
    }
    case 'synonyms':
      allow('groups');
      return { type, groups: checkSynonyms(step.groups) };
    default:
      allow();
      return type;
  }
}

function defineGrams(type: GramSettings['type'], step: Given): GramSettings {
  checkOptionNames(step, `${type} setting`, ['type', 'min', 'max']);
  const min = checkWholeNumber(step.min, 'min', 1, limits.gramLength);
  return { type, min, max: checkWholeNumber(step.max, 'max', min, limits.gramLength) };
}

function checkPattern(pattern: unknown): string {
  if (typeof pattern !== 'string' || pattern === '') {
    throw new InvalidArgumentError("'pattern' must be a regular expression that matches what lies between tokens.");
  }
  checkCount(pattern.length, limits.textPatternSize, "'pattern'", 'characters');
  let steps: number;
  try {
    steps = re2().RE2JS.compile(pattern).programSize();
  } catch (error) {
    throw new InvalidArgumentError(`'pattern' is not in RE2's syntax: ${messageOf(error)}.`);
  }
  checkCount(steps, limits.textPatternSize, "With its repeats written out, 'pattern'", 'steps');
  return pattern;
}

function checkSynonyms(given: unknown): string[][] {
  const seen = new Set<string>();
  return checkList(given, 'groups', limits.analyzerWords).map((group, at) => {
    const words = checkWords(group, `groups[${at}]`, limits.synonymGroupWords);
    for (const word of words) {
      if (/\s/.test(word)) throw new InvalidArgumentError(`The synonym '${word}' must be a single word.`);
      if (seen.has(word)) throw new InvalidArgumentError(`The synonym '${word}' stands twice. Put it in one group.`);
      seen.add(word);
    }
    return words;
  });
}

function checkWords(given: unknown, name: string, most: number): string[] {
  return checkList(given, name, most).map((word) => {
    if (typeof word === 'string' && word !== '' && word.length <= limits.wordLength) return word;
    throw new InvalidArgumentError(`'${name}' must hold words of 1 to ${limits.wordLength} characters.`);
  });
}

function checkStep(given: unknown, what: string): Given {
  return typeof given === 'string'
    ? { type: given }
    : checkObject(given, `A ${what} is a name, or an object with a 'type'`);
}

function checkObject(given: unknown, complaint: string): Given {
  if (typeof given === 'object' && given !== null && !Array.isArray(given)) return given as Given;
  throw new InvalidArgumentError(`${complaint}.`);
}

function checkList(given: unknown, name: string, most: number): unknown[] {
  if (!Array.isArray(given)) throw new InvalidArgumentError(`'${name}' must be a list.`);
  checkCount(given.length, most, `'${name}'`, 'items');
  return Array.from(given);
}

function checkCount(count: number, most: number, owner: string, things: string): void {
  if (count > most) throw new LimitExceededError(`${owner} may have at most ${most} ${things}, not ${count}.`);
}

function wordCount(filter: TokenFilterSettings): number {
  if (typeof filter === 'string') return 0;
  if (filter.type === 'stop') return filter.words.length;
  return filter.type === 'synonyms' ? filter.groups.reduce((sum, group) => sum + group.length, 0) : 0;
}
