import type { Log } from '../../cluster/runtime/runtime.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { InvalidArgumentError, LimitExceededError, messageOf } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import { limits } from '../../proto/limits.ts';
import {
  type ByteEvent,
  cutTo,
  gapIn,
  type Interest,
  type Notice,
  type Parameters,
  type Payload,
  sizeOf,
} from '../../proto/listening.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import { describe } from '../../proto/values/wrapped.ts';
import type { PluginAnalyzers } from '../query/text/analyzer.ts';
import { Registry } from '../registry.ts';
import type { SchemaRegistry } from '../schema/registry.ts';

/** It is called once for each subscription. */
type Factory<Made> = (cache: string, params: Parameters) => Made;
type Filter = (event: ByteEvent) => boolean;
type Converter = (event: ByteEvent) => Uint8Array | undefined;

/** What one subscriber's filters and converter make of events. */
export interface Selection {
  /** What it has to be given. */
  readonly needs: Payload;
  /** Undefined for what is filtered out. */
  apply(notice: Notice): Notice | undefined;
}

/** A converter can make events larger. A gap stands for those that then do not fit in one batch. */
export function batchOf(notices: readonly Notice[], selection: Selection): Notice[] {
  const batch: Notice[] = [];
  const unfit = new Set<number>();
  let bytes = 0;
  for (const notice of notices) {
    const selected = selection.apply(notice);
    if (selected === undefined) continue;
    if (selected.type !== 'gap') bytes += sizeOf(selected);
    if (selected.type === 'gap' || bytes <= limits.eventBatchBytes) batch.push(selected);
    else unfit.add(selected.segment);
  }
  if (unfit.size > 0) batch.push(gapIn(unfit, 'failed'));
  return batch;
}

/** Builds selections. They run on the subscriber's node, so that owners need know nothing of them. */
export class Selections {
  readonly filters = new Registry<Factory<Filter>>('filter');
  readonly converters = new Registry<Factory<Converter>>('converter');
  readonly #schemas: SchemaRegistry;
  readonly #analyzers: PluginAnalyzers;
  readonly #log: Log;

  constructor(schemas: SchemaRegistry, analyzers: PluginAnalyzers, log: Log) {
    this.#analyzers = analyzers;
    this.#schemas = schemas;
    this.#log = log;
  }

  async build(definition: CacheDefinition, interest: Interest): Promise<Selection> {
    const { name: cache } = definition;
    const { payload = 'all', keyPrefix, keys, query, filter, converter } = interest;
    if (converter && payload === 'key') throw new InvalidArgumentError('A converter has no use if only keys are sent.');
    const filters: Filter[] = [];
    if (keys) filters.push(amongKeys(keys));
    if (keyPrefix !== undefined) filters.push(({ key }) => this.#textOf(key)?.startsWith(keyPrefix) === true);
    if (query) {
      const { predicateOf } = await import('./predicate.ts');
      filters.push(predicateOf(query, await this.#schemas.refresh(), definition.query, this.#analyzers));
    }
    if (filter) filters.push(this.filters.get(filter.name)(cache, filter.params));
    const convert = converter && this.converters.get(converter.name)(cache, converter.params);

    let warned = false;
    const apply = (notice: Notice): Notice | undefined => {
      if (notice.type === 'gap') return notice;
      try {
        if (!filters.every((passes) => passes(notice))) return undefined;
        return convert ? { ...notice, value: checked(convert(notice)), previous: undefined } : cutTo(payload, notice);
      } catch (error) {
        if (!warned) this.#log.warn({ cache, cause: messageOf(error) }, "A listener's filter or converter failed");
        warned = true;
        return gapIn([notice.segment], 'failed');
      }
    };
    return { needs: query || filter || converter ? 'all' : payload, apply };
  }

  #textOf(key: Uint8Array): string | undefined {
    return describe(key) === 'string' ? (unmarshal(key, SchemaSet.empty) as string) : undefined;
  }
}

function amongKeys(keys: readonly Uint8Array[]): Filter {
  if (keys.length > limits.filterKeys) {
    throw new LimitExceededError(`The filter lists ${keys.length} keys; the limit is ${limits.filterKeys}.`);
  }
  const names = new Set(keys.map(keyName));
  return ({ key }) => names.has(keyName(key));
}

function checked(value: Uint8Array | undefined): Uint8Array | undefined {
  if (value && value.length > limits.valueBytes) throw new LimitExceededError('The converted value is over 16 MiB.');
  return value;
}
