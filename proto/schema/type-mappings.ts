import type protobuf from 'protobufjs';
import { limits } from '../limits.ts';
import { didYouMean } from '../suggest.ts';
import { type Annotation, annotationsOf, type Vocabulary } from './annotations.ts';
import { DEFAULT_INCLUDE_DEPTH, FIELD_ANNOTATIONS, FieldMapper } from './field-mappings.ts';
import type { FieldMapping, KeyMapping, TypeMapping } from './mapping.ts';
import type { Declaration, TypeDeclaration } from './outline.ts';
import type { Place } from './schema-error.ts';

/** Something in a schema that is accepted and has no effect. */
export interface SchemaWarning extends Place {
  readonly message: string;
}

export interface Mappings {
  readonly byType: ReadonlyMap<protobuf.Type, TypeMapping>;
  readonly warnings: readonly SchemaWarning[];
}

const MESSAGE_ANNOTATIONS: Vocabulary = new Map(
  Object.entries({
    Indexed: ['value', 'enabled', 'index', 'keyEntity', 'keyPropertyName', 'keyIncludeDepth'],
    GeoPoint: ['fieldName', 'projectable', 'sortable'],
    Analyzer: ['definition'],
  }),
);
const ALL_ANNOTATIONS: Vocabulary = new Map([...MESSAGE_ANNOTATIONS, ...FIELD_ANNOTATIONS]);
const NO_ANNOTATIONS: Vocabulary = new Map();

/** Reads the search annotations of every type. */
export function* mapTypes(
  declarations: readonly TypeDeclaration[],
  messages: ReadonlyMap<string, protobuf.Type>,
): Generator<void, Mappings> {
  const byType = new Map<protobuf.Type, TypeMapping>();
  const warnings: SchemaWarning[] = [];
  for (const declaration of declarations) {
    yield;
    if (declaration.kind === 'enum') annotationsAmong(NO_ANNOTATIONS, declaration);
    else byType.set(messages.get(declaration.name)!, new TypeMapper(declaration, messages, warnings).map());
  }
  return { byType, warnings };
}

/** One that is out of place is a mistake, unless it can be read as part of a sentence. */
function annotationsAmong(fitting: Vocabulary, declaration: Declaration): Annotation[] {
  return annotationsOf(declaration, ALL_ANNOTATIONS).filter((annotation) => {
    if (fitting.has(annotation.name) || !annotation.deliberate) return fitting.has(annotation.name);
    const home = MESSAGE_ANNOTATIONS.has(annotation.name) ? 'message' : 'field';
    throw annotation.error(`belongs on a ${home}, which '${declaration.name}' is not.`);
  });
}

interface Point {
  readonly annotation: Annotation;
  readonly coordinates: Map<string, protobuf.Field>;
}

class TypeMapper {
  readonly #declaration: TypeDeclaration;
  readonly #type: protobuf.Type;
  readonly #messages: ReadonlyMap<string, protobuf.Type>;
  readonly #warnings: SchemaWarning[];
  readonly #fields = new Map<string, FieldMapping>();
  readonly #points = new Map<string, Point>();

  constructor(declaration: TypeDeclaration, messages: ReadonlyMap<string, protobuf.Type>, warnings: SchemaWarning[]) {
    this.#declaration = declaration;
    this.#type = messages.get(declaration.name)!;
    this.#messages = messages;
    this.#warnings = warnings;
  }

  map(): TypeMapping {
    const annotations = annotationsAmong(MESSAGE_ANNOTATIONS, this.#declaration);
    for (const annotation of annotations) {
      if (annotation.name === 'GeoPoint') this.#declarePoint(annotation);
      if (annotation.name === 'Analyzer') this.#ignore(this.#declaration, '@Analyzer of a message');
    }
    for (const member of this.#declaration.members) this.#mapField(member);
    for (const [name, point] of this.#points) this.#mapPoint(name, point);

    const mentions = annotations.filter(({ name }) => name === 'Indexed');
    const [annotation = mentions[0], second] = mentions.filter(({ deliberate }) => deliberate);
    if (second !== undefined) throw second.error(`stands twice on ${this.#declaration.name}.`);
    if (annotation === undefined) return { indexed: false, key: undefined, fields: this.#fields };

    const indexed = annotation.boolean('enabled', annotation.boolean('value', true));
    const key = this.#key(annotation);
    if (annotation.string('index')) this.#ignore(this.#declaration, 'The name of an index');
    if (indexed && key === undefined && this.#fields.size === 0) {
      this.#ignore(this.#declaration, '@Indexed without an annotated field');
    }
    return { indexed, key, fields: this.#fields };
  }

  #mapField(member: Declaration): void {
    const field = this.#type.fields[member.name]!;
    const annotations = annotationsAmong(FIELD_ANNOTATIONS, member);
    const mapper = new FieldMapper(field, annotations, (what) => this.#ignore(member, what));
    for (const annotation of annotations) {
      if (field.map) {
        this.#ignore(member, `@${annotation.name} of a map`);
        continue;
      }
      const mapping = mapper.map(annotation);
      if (annotation.name === 'Latitude' || annotation.name === 'Longitude') this.#addCoordinate(annotation, field);
      if (mapping === undefined) continue;
      const name = annotation.string('name') || field.name;
      if (name !== field.name || this.#fields.has(name)) this.#checkFree(annotation, 'name', name);
      this.#fields.set(name, mapping);
    }
  }

  #declarePoint(annotation: Annotation): void {
    const name = annotation.string('fieldName');
    if (!name) throw annotation.error('needs the name that queries will use: @GeoPoint(fieldName = "location").');
    if (this.#points.has(name)) throw annotation.error(`declares '${name}' twice.`);
    // Every point can be projected and sorted by, so these are only checked.
    for (const use of ['projectable', 'sortable']) annotation.boolean(use, false);
    this.#points.set(name, { annotation, coordinates: new Map() });
  }

  #addCoordinate(annotation: Annotation, field: protobuf.Field): void {
    const names = [...this.#points.keys()];
    const name = annotation.string('fieldName') || (names.length === 1 ? names[0]! : '');
    const point = this.#points.get(name);
    if (point === undefined) {
      const wanted = `the fieldName of a @GeoPoint on ${this.#declaration.name}`;
      throw annotation.error(`of '${field.name}' needs ${wanted}.${didYouMean(name, names)}`);
    }
    const rival = point.coordinates.get(annotation.name);
    if (rival !== undefined) throw annotation.error(`of '${name}' is both '${rival.name}' and '${field.name}'.`);
    point.coordinates.set(annotation.name, field);
  }

  #mapPoint(name: string, { annotation, coordinates }: Point): void {
    const coordinate = (role: string): protobuf.Field => {
      const field = coordinates.get(role);
      if (field === undefined) throw annotation.error(`needs a field with @${role}(fieldName = "${name}").`);
      return field;
    };
    this.#checkFree(annotation, 'fieldName', name);
    const [latitude, longitude] = [coordinate('Latitude'), coordinate('Longitude')];
    this.#fields.set(name, { kind: 'point', indexed: true, field: undefined, latitude, longitude });
  }

  #key(annotation: Annotation): KeyMapping | undefined {
    const entity = annotation.string('keyEntity');
    const propertyName = annotation.string('keyPropertyName') || 'key';
    const includeDepth = annotation.integer('keyIncludeDepth', 0, limits.includeDepth) ?? DEFAULT_INCLUDE_DEPTH;
    if (!entity) {
      if (propertyName === 'key' && includeDepth === DEFAULT_INCLUDE_DEPTH) return undefined;
      throw annotation.error("describes a key, so it needs keyEntity: the full name of the key's message.");
    }
    const type = this.#messages.get(entity);
    if (type === undefined) {
      const names = [...this.#messages.keys()];
      const sameName = names.find((name) => name.endsWith(`.${entity}`));
      const advice = sameName === undefined ? didYouMean(entity, names.slice(-500)) : ` Did you mean '${sameName}'?`;
      throw annotation.error(`has the keyEntity '${entity}', which is not the full name of a message.${advice}`);
    }
    this.#checkFree(annotation, 'keyPropertyName', propertyName);
    return { type, propertyName, includeDepth };
  }

  /** A name in a query must mean one thing. */
  #checkFree(annotation: Annotation, attribute: string, name: string): void {
    if (name.length > limits.schemaNameLength || !/^[A-Za-z_]\w*$/.test(name)) {
      throw annotation.error(`needs '${attribute}' to be a name of letters, digits and '_'.`);
    }
    if (!this.#fields.has(name) && !Object.hasOwn(this.#type.fields, name)) return;
    const holder = this.#fields.has(name) ? 'another annotation' : 'a field';
    throw annotation.error(
      `uses the name '${name}', as ${holder} of ${this.#declaration.name} does. Give it another with ${attribute} = "…".`,
    );
  }

  #ignore({ file, line, name }: Declaration, what: string): void {
    this.#warnings.push({ file, line, message: `${what} has no effect ('${name}', line ${line}).` });
  }
}
