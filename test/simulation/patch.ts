// biome-ignore lint/suspicious/noExplicitAny: the wrapper takes whatever the method does
type AnyMethod = (...args: any[]) => any;

/** Wraps methods of production classes for the length of a run: to watch them, or to plant a bug in them. */
export class Patches {
  readonly #undo: (() => void)[] = [];

  around<T extends object, K extends keyof T>(
    owner: { prototype: T },
    name: K,
    wrapper: (self: T, original: T[K], ...args: Parameters<Extract<T[K], AnyMethod>>) => unknown,
  ): void {
    const { prototype } = owner;
    const original = prototype[name] as AnyMethod;
    prototype[name] = function (this: T, ...args) {
      return wrapper(this, original.bind(this), ...args);
    } as T[K];
    this.#undo.push(() => {
      prototype[name] = original as T[K];
    });
  }

  undo(): void {
    while (this.#undo.length > 0) this.#undo.pop()!();
  }
}
