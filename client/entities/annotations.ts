// Writes options as Infinispan's annotations. Whether one suits its field is for the schema compiler to say.
import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkChoice, checkOptionNames, checkWholeNumber } from '../../proto/options.ts';
import { SIMILARITIES } from '../../proto/schema/similarity.ts';
import { didYouMean } from '../../proto/suggest.ts';
import { shown } from '../../proto/values/value-errors.ts';
import { type Declaration, declarationOf, type FieldDeclaration, keyEntityIn } from './declarations.ts';

const MAX_INT32 = 2 ** 31 - 1;
const FIRST_FREE_TYPE_ID = 65_536;

/** A list holds the names of Java constants. */
type Attributes = Readonly<Record<string, 'string' | 'boolean' | 'number' | readonly string[]>>;

const SEARCHABLE = { name: 'string', searchable: 'boolean', projectable: 'boolean' } as const;
const BASIC = { ...SEARCHABLE, sortable: 'boolean', aggregable: 'boolean', indexNullAs: 'string' } as const;
const POINT = { projectable: 'boolean', sortable: 'boolean' } as const;
const INDEXED = { keyEntity: 'string', keyPropertyName: 'string', keyIncludeDepth: 'number' } as const;

/** By the option of `@Field` that asks for it. */
export const FIELD_ANNOTATIONS = {
  basic: ['Basic', BASIC],
  keyword: ['Keyword', { ...BASIC, normalizer: 'string', norms: 'boolean' }],
  text: ['Text', { ...SEARCHABLE, analyzer: 'string', searchAnalyzer: 'string', norms: 'boolean' }],
  decimal: ['Decimal', { ...BASIC, decimalScale: 'number' }],
  vector: [
    'Vector',
    { ...SEARCHABLE, dimension: 'number', similarity: SIMILARITIES, beamWidth: 'number', maxConnections: 'number' },
  ],
  embedded: ['Embedded', { name: 'string', structure: ['NESTED', 'FLATTENED'], includeDepth: 'number' }],
  geo: ['GeoField', { name: 'string', ...POINT }],
} as const;

/** The lines of a message's comment. */
export function messageComment({ options, fields }: Declaration): string[] {
  const { comment, typeId, indexed = false, geoPoints = {} } = options;
  const lines = prose(comment);
  if (typeId !== undefined) lines.push(`@TypeId(${checkWholeNumber(typeId, 'typeId', FIRST_FREE_TYPE_ID, MAX_INT32)})`);
  if (indexed !== false) {
    const key = keyEntityIn(options);
    const given = key === undefined ? indexed : { ...(indexed as object), keyEntity: declarationOf(key).name };
    lines.push(annotation('Indexed', INDEXED, given));
  }
  const names = fields.map(({ name }) => name);
  for (const [fieldName, point] of Object.entries(geoPoints)) {
    checkOptionNames(point, 'attribute', ['latitude', 'longitude', ...Object.keys(POINT)]);
    const { latitude, longitude, ...uses } = point;
    for (const coordinate of [latitude, longitude].filter((name) => !names.includes(name))) {
      throw new InvalidArgumentError(
        `The point '${fieldName}' needs a field for each coordinate, and ${shown(coordinate)} names none.` +
          didYouMean(String(coordinate), names),
      );
    }
    lines.push(annotation('GeoPoint', { fieldName: 'string', ...POINT }, { fieldName, ...uses }));
  }
  return lines;
}

/** The lines of a field's comment. */
export function fieldComment({ name, options }: FieldDeclaration, owner: Declaration): string[] {
  const lines = prose(options.comment);
  for (const [option, [annotationName, attributes]] of Object.entries(FIELD_ANNOTATIONS)) {
    const given = options[option as keyof typeof FIELD_ANNOTATIONS];
    if (given !== undefined && given !== false) lines.push(annotation(annotationName, attributes, given));
  }
  for (const [fieldName, { latitude, longitude }] of Object.entries(owner.options.geoPoints ?? {})) {
    if (latitude === name) lines.push(annotation('Latitude', { fieldName: 'string' }, { fieldName }));
    if (longitude === name) lines.push(annotation('Longitude', { fieldName: 'string' }, { fieldName }));
  }
  return lines;
}

function annotation(name: string, attributes: Attributes, given: true | object): string {
  if (given === true) return `@${name}`;
  checkOptionNames(given, 'attribute', Object.keys(attributes));
  const written = Object.entries(given)
    .filter(([, value]) => value !== undefined)
    .map(([attribute, value]) => `${attribute} = ${literal(attribute, attributes[attribute]!, value)}`);
  return written.length === 0 ? `@${name}` : `@${name}(${written.join(', ')})`;
}

function literal(attribute: string, kind: Attributes[string], value: unknown): string {
  if (typeof kind !== 'string') return checkChoice(value, attribute, kind);
  if (kind === 'number') return String(checkWholeNumber(value, attribute, -MAX_INT32, MAX_INT32));
  if (typeof value !== kind) throw new InvalidArgumentError(`'${attribute}' must be a ${kind}, not ${shown(value)}.`);
  if (typeof value !== 'string') return String(value);
  // With Java's escapes, nothing in it can end the string or the comment.
  return `"${value.replace(/[^\w .,:+-]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`;
}

/** As in Javadoc, an entity stands for what would begin an annotation, or begin or end a comment. */
function prose(comment: unknown): string[] {
  if (comment === undefined) return [];
  if (typeof comment !== 'string') throw new InvalidArgumentError(`'comment' must be a string, not ${shown(comment)}.`);
  return comment
    .replace(/@|(?<=\*)\/|\/(?=\*)/g, (char) => `&#${char.charCodeAt(0)};`)
    .split(/[\r\n]+/)
    .map((line) => line.replace(/\p{Cc}/gu, ' ').trim());
}
