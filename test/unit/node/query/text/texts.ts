import { TextIndex } from '../../../../../node/index/text/text-index.ts';
import { TextIndexBuilder } from '../../../../../node/index/text/text-index-builder.ts';
import type { TextField } from '../../../../../node/query/plan/plan.ts';
import { AnalyzedText } from '../../../../../node/query/text/analyzed-text.ts';
import type { Analyzer } from '../../../../../node/query/text/analyzer.ts';
import { Analyzers } from '../../../../../node/query/text/analyzers.ts';
import { type ResolvedSearch, textQueryOf } from '../../../../../node/query/text/text-query.ts';
import { Value } from '../../../../../node/query/value.ts';
import { type AnalyzerSettings, defineAnalyzers } from '../../../../../proto/analyzer-settings.ts';

export function analyzerOf(which: string | AnalyzerSettings) {
  if (typeof which === 'string') return Analyzers.builtIn.get(which)!;
  return new Analyzers(defineAnalyzers({ custom: which })).get('custom')!;
}

export function fieldOf(which: string | AnalyzerSettings, rest: Partial<TextField> = {}): TextField {
  const analyzer = analyzerOf(which);
  return { analyzer, searchAnalyzer: analyzer, norms: true, ...rest };
}

/** Puts the text between other bytes, as it lies in an entry. */
export function stored(text: string | Buffer) {
  const bytes = Buffer.concat([Buffer.from('xx'), Buffer.from(text), Buffer.from('yy')]);
  const value = new Value();
  value.setBytes(bytes, 2, bytes.length - 2);
  return value;
}

export function analyze(analyzer: Analyzer, ...values: (string | Buffer)[]) {
  const text = new AnalyzedText(analyzer);
  for (const value of values) text.add(stored(value));
  return text;
}

export function tokensOf({ bytes, starts, positions, length }: AnalyzedText) {
  return Array.from({ length }, (_, n) => ({
    word: bytes.toString('utf8', starts.items[n], starts.items[n + 1]),
    position: positions.items[n]!,
  }));
}

export function words(text: string, distance?: number | 'default'): ResolvedSearch {
  return { kind: 'words', text, distance };
}

export function queryOf(search: ResolvedSearch, field: TextField, boost = 1) {
  return textQueryOf(search, field, boost, { line: 1, column: 7 });
}

export function finish<Result>(work: Generator<void, Result>) {
  for (let pauses = 0; ; pauses++) {
    const step = work.next();
    if (step.done) return { result: step.value, pauses };
  }
}

/** A document without values gets a null, or no call at all. */
export function indexOf(field: TextField, documents: string[][]) {
  const builder = new TextIndexBuilder(field, 7);
  for (const [doc, values] of documents.entries()) {
    if (values.length === 0 && doc % 2 === 0) builder.add(doc, new Value());
    for (const value of values) builder.add(doc, stored(value));
  }
  return new TextIndex(finish(builder.finish(documents.length)).result);
}
