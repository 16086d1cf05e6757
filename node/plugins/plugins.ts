import { BUILT_IN_ANALYZERS } from '../../proto/analyzer-settings.ts';
import { StartupError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { didYouMean } from '../../proto/suggest.ts';
import { PLUGIN_KINDS, type PluginKind } from '../../proto/tasks.ts';
import { isPlainObject } from '../../proto/values/objects.ts';
import { COUNTER_FUNCTIONS } from '../compute/counter-functions.ts';
import { BUILT_IN_STORES } from '../config/settings.ts';
import type { StoreFactory } from '../persistence/store.ts';
import type { KeyTransformer, TextAnalyzer } from './plugin-api.ts';

/** A function that takes natural values, and so needs the typed layer around it. */
export type Code = (...args: unknown[]) => unknown;

interface Shape {
  readonly noun: string;
  /** Absent for a function. `?` marks an optional part. */
  readonly parts?: Readonly<Record<string, 'function' | 'function?' | 'string or number'>>;
  readonly builtIn?: readonly string[];
}

const SHAPES: Readonly<Record<PluginKind, Shape>> = {
  tasks: { noun: 'task' },
  computeFunctions: { noun: 'compute function', builtIn: [...COUNTER_FUNCTIONS.keys()] },
  filters: { noun: 'filter' },
  converters: { noun: 'converter' },
  analyzers: {
    noun: 'analyzer',
    parts: { version: 'string or number', tokenize: 'function', normalize: 'function?' },
    builtIn: Object.keys(BUILT_IN_ANALYZERS),
  },
  keyTransformers: { noun: 'key transformer', parts: { toText: 'function', fromText: 'function' } },
  stores: { noun: 'store', builtIn: BUILT_IN_STORES },
};

/** All the code that a node was given, by kind and name. Only its shape can be checked. */
export class Plugins {
  readonly tasks = new Map<string, Code>();
  readonly computeFunctions = new Map<string, Code>();
  readonly filters = new Map<string, Code>();
  readonly converters = new Map<string, Code>();
  readonly analyzers = new Map<string, TextAnalyzer>();
  readonly keyTransformers = new Map<string, KeyTransformer>();
  readonly stores = new Map<string, StoreFactory>();
  /** Where each came from, by kind and name. */
  readonly #origins = new Map<string, string>();

  /** `origin` names the module, as in `the plug-in /srv/a.mjs`. */
  add(module: object, origin: string): void {
    const refusal = (cause: string): StartupError => new StartupError(`Cannot use ${origin}: ${cause}`);
    const exports = exportsOf(module, refusal);
    if (exports.length === 0) throw refusal(`it exports nothing. Export any of ${PLUGIN_KINDS.join(', ')}.`);
    for (const [exported, members] of exports) {
      const kind = PLUGIN_KINDS.find((known) => known === exported);
      if (kind === undefined) {
        const advice = didYouMean(exported, PLUGIN_KINDS) || ` The exports are ${PLUGIN_KINDS.join(', ')}.`;
        throw refusal(`unknown export '${exported}'.${advice}`);
      }
      const { noun } = SHAPES[kind];
      if (!isPlainObject(members)) throw refusal(`'${kind}' must be a plain object that has each ${noun} by its name.`);
      for (const [name, member] of Object.entries(members)) {
        const flaw = this.#flawIn(kind, name, member);
        if (flaw) throw refusal(`the ${noun} '${name.slice(0, limits.functionNameLength)}' ${flaw}`);
        this.#origins.set(`${kind} ${name}`, origin);
        (this[kind] as Map<string, unknown>).set(name, member);
      }
    }
  }

  #flawIn(kind: PluginKind, name: string, member: unknown): string | undefined {
    const { parts, builtIn } = SHAPES[kind];
    if (name.length > limits.functionNameLength || !/^[\w$][\w$.:-]*$/.test(name)) {
      return `needs a name of up to ${limits.functionNameLength} letters, digits, '_', '$', '.', ':' and '-'.`;
    }
    if (builtIn?.includes(name)) return 'is built in. Give yours another name.';
    const earlier = this.#origins.get(`${kind} ${name}`);
    if (earlier) return `is already in ${earlier}. Rename one of them.`;
    if (this[kind].size >= limits.pluginNames) return `is one more than the ${limits.pluginNames} that a node takes.`;
    if (parts === undefined) return typeof member === 'function' ? undefined : 'must be a function.';
    return flawInParts(member, parts);
  }
}

function flawInParts(member: unknown, parts: NonNullable<Shape['parts']>): string | undefined {
  const names = Object.keys(parts);
  if (typeof member !== 'object' || member === null) return `must be an object with ${names.join(', ')}.`;
  for (const [name, wanted] of Object.entries(parts)) {
    const type = typeof (member as Record<string, unknown>)[name];
    if (type === 'undefined') {
      // It may have state and helpers of its own, so only a near miss is taken for a slip.
      const slip = Object.keys(member).find((own) => !names.includes(own) && didYouMean(own, [name]));
      if (slip) return `has '${slip}'. Did you mean '${name}'?`;
      if (wanted.endsWith('?')) continue;
    }
    if (!wanted.includes(type)) return `needs '${name}', which is a ${wanted.replace('?', '')}.`;
  }
  return undefined;
}

/** A default export stands for the module. CommonJS shows the same object under several names. */
function exportsOf(module: object, refusal: (cause: string) => Error): [string, unknown][] {
  const { default: whole = {}, 'module.exports': _, ...named } = module as Record<string, unknown>;
  if (!isPlainObject(whole)) throw refusal('its default export must be a plain object, such as { tasks: { … } }.');
  const others = Object.entries(named).filter(([name, value]) => whole[name] !== value);
  return [...Object.entries(whole), ...others].filter(([, value]) => value !== undefined);
}
