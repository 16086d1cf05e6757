/** Stores the instances of a class as messages of one type, and gives them back as instances. */
export interface TypeMarshaller<T extends object = object, Fields = Record<string, unknown>> {
  /** The full name of the message, such as `crypto.Currency`. */
  readonly type: string;
  /** Its subclasses are covered too, unless they have a marshaller of their own. */
  readonly class: { readonly prototype: T };
  /** The message's fields, which may hold further instances. For a common type such as `BigDecimal`, its value. */
  write(instance: T): Fields;
  /** Takes what `write` returns. A field that the stored message lacks is absent. */
  read(fields: Fields): T;
}
