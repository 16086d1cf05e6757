let held = [];

/** Resolves when the task `release` runs. */
const hold = () => new Promise((resolve) => held.push(resolve));

export const tasks = {
  count: (params) => Object.keys(params).length,
  measure: ({ value }) => value.length,
  make: ({ length }) => Buffer.alloc(length, 7),
  hold: () => hold().then(() => 'released'),
  /** Only an embedded listener hears its grid's writes before they are committed. The cache has one segment. */
  async hearTransaction({ name, count }, { grid }) {
    const cache = await grid.getCache(name);
    const heard = { early: 0, again: 0 };
    let finish;
    const finished = new Promise((resolve) => (finish = resolve));
    const subscription = await cache.on('created', ({ key, version }) => {
      if (key === 'last') finish();
      else heard[version === 0 ? 'early' : 'again']++;
    });
    await grid.transaction(() => cache.putAll(Array.from({ length: count }, (_, key) => [key, key])));
    await cache.put('last', 0);
    await finished;
    subscription.close();
    return heard;
  },
  async queryAtOnce({ name, query, count }, { grid }) {
    const cache = await grid.getCache(name);
    const calls = Array.from({ length: count }, () => cache.query(query, { timeoutMs: 100_000 }));
    return (await Promise.allSettled(calls)).map(
      ({ value, reason }) => value?.hitCount ?? `${reason.code} ${reason.message}`,
    );
  },
};

export const computeFunctions = {
  count: (_, params) => Object.keys(params).length,
  make(entry, { length }) {
    entry.set(length);
    return Buffer.alloc(length, 7);
  },
  fail(_, { length }) {
    throw new Error('x'.repeat(length));
  },
  // A node that runs all the tasks that it may still runs these.
  held: () => held.length,
  release() {
    for (const resolve of held) resolve();
    held = [];
  },
};

export const analyzers = {
  /** Makes one token of as many bytes as the text, a number padded with spaces, says. */
  inflate: { version: 1, tokenize: (text) => ['x'.repeat(Number(text) || 1)] },
};
