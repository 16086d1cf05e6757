// biome-ignore lint/suspicious/noExplicitAny: the wrapper takes whatever the method does
type AnyMethod = (...args: any[]) => any;

/**
 * What each method that was ever wrapped does now. A prototype is changed only once: V8 throws away the code that it
 * has compiled against one that changes, and would do so for every seed.
 */
const seams = new WeakMap<AnyMethod, { method: AnyMethod }>();

function seamIn(prototype: object, name: PropertyKey): { method: AnyMethod } {
  const known = seams.get(prototype[name]);
  if (known) return known;
  const seam = { method: prototype[name] };
  prototype[name] = function (this: object, ...args) {
    return seam.method.apply(this, args);
  };
  seams.set(prototype[name], seam);
  return seam;
}

/** Wraps methods of production classes for the length of a run: to watch them, or to plant a bug in them. */
export class Patches {
  readonly #undo: (() => void)[] = [];

  around<T extends object, K extends keyof T>(
    owner: { prototype: T },
    name: K,
    wrapper: (self: T, original: T[K], ...args: Parameters<Extract<T[K], AnyMethod>>) => unknown,
  ): void {
    const seam = seamIn(owner.prototype, name);
    const original = seam.method;
    seam.method = function (this: T, ...args: Parameters<Extract<T[K], AnyMethod>>) {
      return wrapper(this, original.bind(this) as T[K], ...args);
    };
    this.#undo.push(() => {
      seam.method = original;
    });
  }

  undo(): void {
    while (this.#undo.length > 0) this.#undo.pop()!();
  }
}
