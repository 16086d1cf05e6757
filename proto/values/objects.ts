export type Properties = Record<string, unknown>;

/** Whether `value` is an object literal, of this realm or another (test runners make their own), or has no prototype. */
export function isPlainObject(value: unknown): value is Properties {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Assigns a property whose name comes from outside: plain assignment to `__proto__` would replace the prototype. */
export function setProperty(object: Properties, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}
