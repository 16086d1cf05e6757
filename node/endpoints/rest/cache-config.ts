// Translates between Infinispan's cache configuration and ours. `defineCache` checks the values.
import type { CacheDefinition, CacheMode, CacheSettings } from '../../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { checkOptionNames } from '../../../proto/options.ts';
import { checkObject, numberIfDigits } from './call.ts';
import { quoted } from './failures.ts';
import { PROTOSTREAM } from './media-type.ts';

type Document = Readonly<Record<string, unknown>>;

const ELEMENTS = new Map<string, CacheMode>([
  ['distributed-cache', 'distributed'],
  ['replicated-cache', 'replicated'],
  ['local-cache', 'local'],
]);

const TEMPLATES = new Map<string, CacheMode>([
  ['org.infinispan.DIST_SYNC', 'distributed'],
  ['org.infinispan.REPL_SYNC', 'replicated'],
  ['org.infinispan.LOCAL', 'local'],
]);

export function settingsOfTemplate(template: string): CacheSettings {
  const mode = TEMPLATES.get(template);
  if (mode !== undefined) return { mode };
  const known = [...TEMPLATES.keys()].join(', ');
  throw new InvalidArgumentError(`The template ${quoted(template)} is not supported. Use one of ${known}.`);
}

/** Reads our flat settings, or Infinispan's one element, bare or under the cache's name. */
export function settingsOfDocument(cache: string, document: Document): CacheSettings {
  const [only, ...others] = Object.keys(document);
  if (only !== undefined && others.length === 0) {
    const content = document[only];
    const mode = ELEMENTS.get(only);
    if (mode !== undefined) return settingsOfElement(cache, mode, checkObject(content, `'${only}'`));
    if (only === cache && typeof content === 'object')
      return settingsOfDocument(cache, checkObject(content, `'${only}'`));
    if (only.endsWith('-cache')) {
      throw new InvalidArgumentError(`${quoted(only)} is not supported. Use ${[...ELEMENTS.keys()].join(', ')}.`);
    }
  }
  return document;
}

function settingsOfElement(cache: string, mode: CacheMode, element: Document): CacheSettings {
  checkOptionNames(element, 'cache setting', ['name', 'mode', 'owners', 'segments', 'encoding', 'statistics']);
  // These are accepted where they ask for what every cache does anyway.
  checkFixed('name', element.name, cache);
  checkFixed('mode', element.mode, 'SYNC');
  checkFixed('statistics', element.statistics, 'false');
  if (element.encoding !== undefined) checkEncoding('encoding', element.encoding, ['key', 'value']);
  return { mode, owners: numberIfDigits(element.owners), segments: numberIfDigits(element.segments) } as CacheSettings;
}

function checkEncoding(path: string, value: unknown, parts: readonly string[]): void {
  const encoding = checkObject(value, `'${path}'`);
  checkOptionNames(encoding, 'encoding setting', ['media-type', ...parts]);
  checkFixed(`${path}.media-type`, encoding['media-type'], PROTOSTREAM);
  for (const part of parts) if (encoding[part] !== undefined) checkEncoding(`${path}.${part}`, encoding[part], []);
}

function checkFixed(name: string, value: unknown, only: string): void {
  if (value === undefined || (typeof value !== 'object' && String(value) === only)) return;
  throw new InvalidArgumentError(`The cache setting '${name}' is supported only as '${only}'. Leave it out.`);
}

export function configOf({ mode, owners, segments }: CacheDefinition): object {
  const replication = mode === 'local' ? undefined : 'SYNC';
  return { [`${mode}-cache`]: { mode: replication, owners, segments, encoding: { 'media-type': PROTOSTREAM } } };
}
