import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkChoice, checkOptionNames, checkWholeNumber } from '../../proto/options.ts';
import { integerRanges, isScalarType } from '../../proto/schema/scalar-types.ts';
import { shown } from '../../proto/values/value-errors.ts';
import { FIELD_ANNOTATIONS } from './annotations.ts';
import { declare, type FieldDeclaration, membersOf } from './declarations.ts';
import type {
  FieldDecorator,
  FieldOptions,
  FieldType,
  MessageClass,
  MessageOptions,
  PropertyOf,
  RepresentationOf,
} from './entity-api.ts';
import { COMMON_TYPES, checkFullName, checkName } from './names.ts';

const FIELD_OPTIONS = ['repeated', 'required', 'default', 'as', 'comment', ...Object.keys(FIELD_ANNOTATIONS)];
const TYPE_NAMES = [
  ...['string', 'bool', 'bytes', 'double', 'float'],
  ...Object.keys(integerRanges),
  ...Object.keys(COMMON_TYPES),
];
const MAX_FIELD_NUMBER = 2 ** 29 - 1;
const NOT_STANDARD = "is a standard decorator. Turn 'experimentalDecorators' off.";

/**
 * The fields of each class whose definition is under way. A field's decorator is not told its class, and Node 20 lacks
 * the `Symbol.metadata` through which decorators share notes. But `Message(…)` is evaluated before the class body and
 * applied after it, with nothing asynchronous in between, so the two calls bracket its fields.
 */
const underWay: FieldDeclaration[][] = [];

/**
 * Declares a class as the Protobuf message of that full name, such as `library.Book`. Its fields are the properties
 * with `@Field`, and those of a `@Message` class that it extends.
 */
export function Message(
  name: string,
  options: MessageOptions = {},
): (target: MessageClass, context: ClassDecoratorContext) => void {
  checkFullName(name, '@Message');
  checkOptionNames(options, 'option', ['typeId', 'indexed', 'geoPoints', 'comment']);
  const fields: FieldDeclaration[] = [];
  const depth = underWay.push(fields) - 1;
  return (target, context) => {
    underWay.splice(depth);
    if (context?.kind !== 'class') throw new InvalidArgumentError(`@Message ${NOT_STANDARD}`);
    // Another decorator may yet replace the class, and this runs on the final one.
    context.addInitializer(function () {
      declare({ class: this as typeof target, name, options, fields });
    });
  };
}

/** Declares a property of a `@Message` class as the field with that number. The property's type must suit `type`. */
export function Field<
  const Type extends FieldType,
  const Repeated extends boolean = false,
  const As extends RepresentationOf<Type, Repeated> | undefined = undefined,
>(
  number: number,
  type: Type,
  options?: FieldOptions<Type, Repeated, As>,
): FieldDecorator<PropertyOf<NoInfer<Type>, NoInfer<Repeated>, NoInfer<As>>> {
  return (_, context) => {
    if (typeof context !== 'object') throw new InvalidArgumentError(`@Field ${NOT_STANDARD}`);
    try {
      if (context.kind !== 'field' || context.static || context.private) {
        throw new InvalidArgumentError('It is for public instance properties.');
      }
      const fields = underWay.at(-1);
      if (fields === undefined) throw new InvalidArgumentError("Its class needs @Message('package.Name').");
      const name = checkName(context.name, 'The name');
      const field = { name, number, type, options: (options ?? {}) as FieldOptions };
      checkField(field);
      fields.push(field);
    } catch (error) {
      // The class is abandoned.
      underWay.pop();
      if (!(error instanceof InvalidArgumentError)) throw error;
      throw new InvalidArgumentError(`Invalid @Field on '${String(context.name)}'. ${error.message}`);
    }
  };
}

function checkField({ number, type, options }: FieldDeclaration): void {
  checkWholeNumber(number, 'number', 1, MAX_FIELD_NUMBER);
  checkType(type);
  checkOptionNames(options, 'option', FIELD_OPTIONS);
  const { repeated = false, required = false, as } = options;
  if (typeof repeated !== 'boolean' || typeof required !== 'boolean') {
    throw new InvalidArgumentError("'repeated' and 'required' are true or false.");
  }
  const hasDefault = options.default !== undefined;
  if (Number(repeated) + Number(required) + Number(hasDefault) > 1) {
    throw new InvalidArgumentError("It may have only one of 'repeated', 'required' and 'default'.");
  }
  if (hasDefault && typeof type !== 'object' && !(typeof type === 'string' && isScalarType(type))) {
    throw new InvalidArgumentError("Only a scalar or an enum has a 'default'. Give the property an initial value.");
  }
  if (as !== undefined && !representationsOf(type, repeated).includes(as)) {
    throw new InvalidArgumentError(
      "'as' is 'number' or 'Date' for a 64-bit integer, 'Int8Array' for bytes, and 'Float32Array' for repeated floats.",
    );
  }
}

function checkType(type: FieldType): void {
  if (typeof type === 'function') return;
  if (typeof type === 'string') return void checkChoice(type, 'type', TYPE_NAMES);
  if (typeof type?.values !== 'object' || type.values === null) {
    throw new InvalidArgumentError(
      `The type is a name such as 'int32', a class, () => Class, or { enum, values }, not ${shown(type)}.`,
    );
  }
  checkFullName(type.enum, 'An enum');
  for (const [name, number] of membersOf(type)) {
    checkWholeNumber(number, checkName(name, 'An enum value'), -(2 ** 31), 2 ** 31 - 1);
  }
}

function representationsOf(type: FieldType, repeated: boolean): string[] {
  if (type === 'bytes') return ['Int8Array'];
  if (type === 'float') return repeated ? ['Float32Array'] : [];
  return typeof type === 'string' && type.endsWith('64') ? ['number', 'Date'] : [];
}
