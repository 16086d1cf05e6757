import { createHash } from 'node:crypto';
import { type AnalyzerSettings, BUILT_IN_ANALYZERS } from '../../../proto/analyzer-settings.ts';
import type { Analyzer, PluginAnalyzers, TokenSink } from './analyzer.ts';
import { CharacterFilter, filterOf, NOWHERE, stemmerVersion, type TokenFilter } from './token-filters.ts';
import { type Tokenizer, tokenizerOf } from './tokenizers.ts';

/** Raise it with any change to the tokens of some text, so that stored indexes are rebuilt. */
const ANALYSIS_VERSION = 1;

/** The analyzers that one cache can name. Each is made when it is first asked for. */
export class Analyzers {
  static readonly builtIn: Analyzers = new Analyzers();

  readonly names: readonly string[];
  readonly #settings: ReadonlyMap<string, AnalyzerSettings>;
  readonly #plugins: PluginAnalyzers;
  readonly #made = new Map<string, Analyzer>();
  /** The signatures of the plug-ins' analyzers that the plan being made has asked for. */
  readonly #asked = new Set<string>();

  /** `custom` has passed `defineAnalyzers`. It hides a plug-in's analyzer of the same name. */
  constructor(custom: Readonly<Record<string, AnalyzerSettings>> = {}, plugins: PluginAnalyzers = new Map()) {
    this.#plugins = plugins;
    this.#settings = new Map(Object.entries({ ...BUILT_IN_ANALYZERS, ...custom }));
    this.names = [...this.#settings.keys(), ...plugins.keys()];
  }

  /** Makes a plan, and adds which of the plug-ins' analyzers it depends on. */
  noting<Plan extends object>(plan: () => Plan): Plan & { readonly analysis: string } {
    this.#asked.clear();
    return { ...plan(), analysis: [...this.#asked].sort().join(', ') };
  }

  get(name: string): Analyzer | undefined {
    if (this !== Analyzers.builtIn && Object.hasOwn(BUILT_IN_ANALYZERS, name)) return Analyzers.builtIn.get(name);
    const settings = this.#settings.get(name);
    if (settings === undefined) {
      const analyzer = this.#plugins.get(name);
      if (analyzer) this.#asked.add(analyzer.signature);
      return analyzer;
    }
    if (!this.#made.has(name)) this.#made.set(name, new Chain(name, settings));
    return this.#made.get(name);
  }
}

/** A tokenizer and the filters behind it. */
class Chain implements Analyzer {
  readonly name: string;
  readonly signature: string;
  readonly normalizes: boolean;
  readonly expansion: number;
  readonly weight: number;
  /**
   * A `lowercase` that comes first is applied to the whole text before it is split, which is much faster than to one
   * token at a time. Only a pattern could tell the difference.
   */
  readonly #lowercase: CharacterFilter | undefined;
  readonly #tokenizer: Tokenizer;
  readonly #filters: readonly TokenFilter[];
  readonly #characterFilters: readonly CharacterFilter[];

  constructor(name: string, { tokenizer, filters = [] }: AnalyzerSettings) {
    this.name = name;
    const digest = createHash('sha256').update(
      JSON.stringify([tokenizer, filters, filters.includes('stemmer') && stemmerVersion()]),
    );
    this.signature = `${ANALYSIS_VERSION}/${process.versions.unicode}/${digest.digest('hex').slice(0, 32)}`;
    this.#tokenizer = tokenizerOf(tokenizer);
    const steps = filters.map(filterOf);
    const seesCase = typeof tokenizer === 'object' && tokenizer.type === 'pattern';
    this.#characterFilters = steps.filter((filter) => filter instanceof CharacterFilter);
    this.#lowercase = filters[0] === 'lowercase' && !seesCase ? this.#characterFilters[0] : undefined;
    this.#filters = steps.filter((filter) => filter !== this.#lowercase);
    this.normalizes = tokenizer === 'keyword' && this.#characterFilters.length === steps.length;
    this.expansion = this.#tokenizer.expansion;
    this.weight = this.#tokenizer.weight;
    for (const [at, filter] of steps.entries()) {
      filter.next = steps[at + 1] ?? NOWHERE;
      this.weight += this.expansion * filter.weight;
      this.expansion *= filter.expansion;
    }
  }

  normalize(text: string): string {
    return this.#characterFilters.reduce((mapped, filter) => filter.apply(mapped), text);
  }

  analyze(bytes: Buffer, start: number, end: number, position: number, sink: TokenSink): void {
    if (this.#lowercase === undefined) this.#split(bytes, start, end, position, sink);
    else {
      const lowered = this.#lowercase.roomFor(end - start);
      this.#split(lowered, 0, this.#lowercase.write(bytes, start, end, lowered), position, sink);
    }
  }

  #split(bytes: Buffer, start: number, end: number, position: number, sink: TokenSink): void {
    const filters = this.#filters;
    if (filters.length === 0) {
      this.#tokenizer.tokenize(bytes, start, end, position, sink);
      return;
    }
    const last = filters[filters.length - 1]!;
    last.next = sink;
    try {
      this.#tokenizer.tokenize(bytes, start, end, position, filters[0]!);
    } finally {
      // An analyzer outlives its sinks, which may be large.
      last.next = NOWHERE;
    }
  }
}
