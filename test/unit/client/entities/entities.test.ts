import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { typeNameOf } from '../../../../client/entities/declarations.ts';
import * as decorators from '../../../../client/entities/decorators.ts';
import { connect, type EmbeddedGrid, type Grid, InvalidArgumentError, schemaOf, startNode } from '../../../../index.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import type { library } from './library.ts';

const { Field, Message } = decorators;
const LIBRARY = 'test/unit/client/entities/library';
const make = (Class, fields) => Object.assign(new Class(), fields);

let node: EmbeddedGrid;
let client: Grid;
let classes: ReturnType<typeof library>;
let diagnostics: string;

beforeAll(async () => {
  const out = mkdtempSync(join(tmpdir(), 'tessera-entities-'));
  const flags = '--ignoreConfig --strict --module nodenext --target es2023 --types node --skipLibCheck --rootDir .';
  const words = [...flags.split(' '), '--rewriteRelativeImportExtensions', '--outDir', out, `${LIBRARY}.ts`];
  diagnostics = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', ...words], { encoding: 'utf8' }).stdout;
  const compiled = readFileSync(join(out, `${LIBRARY}.js`), 'base64');
  rmSync(out, { recursive: true });
  classes = (await import(`data:text/javascript;base64,${compiled}`)).library(decorators);

  node = await startNode({ port: 0, clusterPort: 0 });
  client = await connect({ servers: [node.address], caches: { near: { nearCache: { maxCount: 10 } } } });
});

afterAll(async () => {
  await client?.close();
  await node?.close();
});

/** Applies the decorators as compiled code does. */
function declared(name, fields, options?) {
  const decorate = Message(name, options);
  const Class = class {};
  for (const [property, given] of Object.entries(fields)) Field(...given)(undefined, { kind: 'field', name: property });
  decorate(Class, { kind: 'class', addInitializer: (initialize) => initialize.call(Class) });
  return Class;
}

describe('a decorated class', () => {
  beforeAll(async () => {
    await client.schemas.registerClasses('people.proto', [classes.Author]);
    await client.schemas.registerClasses('library.proto', [classes.Book, classes.Ebook]);
  });

  test('compiles only if each property has the type of its field', () => {
    expect(diagnostics).toBe('');
  });

  test('gives the same text without a grid, and its annotations mean what was asked', async () => {
    const { Author, Book, Ebook } = classes;
    const text = schemaOf([Ebook, Book], { 'people.proto': [Author] });
    expect(text).toBe(await client.schemas.get('library.proto'));
    expect(typeNameOf(Ebook)).toBe('library.Ebook');

    const schemas = SchemaSet.compile(new Map(Object.entries({ 'l.proto': text, 'people.proto': schemaOf([Author]) })));
    const { key, fields } = schemas.mappingOf(schemas.message('library.Book'));
    expect([key.type.name, key.propertyName, schemas.typeIdOf('people.Author')]).toEqual(['Shelf', 'shelf', 100_001]);
    expect(Object.fromEntries(fields)).toMatchObject({
      title: { kind: 'text', analyzer: 'simple' },
      exact: { kind: 'basic' },
      authors: { kind: 'embedded', nested: false },
      price: { decimalScale: 3 },
      theme: { kind: 'vector', dimension: 2, similarity: 'COSINE' },
      setting: { kind: 'point' },
      printed: { latitude: { name: 'lat' }, longitude: { name: 'lon' } },
    });
  });

  test('comes back as an instance, with every kind of property as it went in', async () => {
    const { Author, Ebook, Shelf } = classes;
    const books = await client.getOrCreateCache('books', { segments: 4 });
    const book = make(Ebook, {
      title: 'Dune',
      genre: 'FICTION',
      binding: 0,
      authors: [make(Author, { name: 'Frank', mentor: make(Author, { name: 'Jack' }) })],
      price: '9.90',
      isbn: 7n,
      sold: 12,
      added: new Date(-5),
      theme: Float32Array.of(0.1, 2),
      sketch: Int8Array.of(-1, 1),
      setting: { latitude: 0, longitude: 3 },
      licence: 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6',
    });
    await books.put(make(Shelf, { row: 1 }), book);
    expect(await books.get(make(Shelf, { row: 1 }))).toStrictEqual(book);
    expect((await books.keys().next()).value).toBeInstanceOf(Shelf);
  });

  test('takes its defaults for what a stored value lacks, and stores no undecorated property', async () => {
    const books = await client.getOrCreateCache('books');
    await books.put('b', make(classes.Book, { title: 'Odes', notStored: 'stale' }));
    expect(await (await node.getCache('books')).get('b')).toStrictEqual({ _type: 'library.Book', title: 'Odes' });
    expect(await books.get('b')).toMatchObject({ genre: 'POETRY', binding: 5, authors: [], notStored: 'fresh' });
    await expect(books.put('b', new classes.Book())).rejects.toThrow(/library.Book value: the required field 'title'/);
  });

  test('refuses to round an integer into a number', async () => {
    const books = await client.getOrCreateCache('books');
    await books.put('b', { _type: 'library.Book', title: 'Odes', sold: 2n ** 60n });
    await expect(books.get('b')).rejects.toThrow(/library.Book could not read.*'sold'/);
  });

  test('cannot inject into the schema by a comment, a default or an attribute', () => {
    const schemas = SchemaSet.compile(new Map([['n.proto', schemaOf([classes.Note])]]));
    const note = schemas.message('Note');
    expect([schemas.messageNames, schemas.indexedNames, schemas.typeIdOf('Note')]).toEqual([['Note'], [], undefined]);
    expect(note.fields.text.getOption('default')).toBe(classes.HOSTILE);
    expect(schemas.mappingOf(note).fields.get('text')).toMatchObject({ kind: 'basic', nullAs: classes.HOSTILE });
  });

  const colour = (name) => ({ enum: name, values: { RED: 0 } });
  test.each([
    [() => declared('A {} message B', {}), 'needs a full name'],
    [() => declared('A', { 'a = 1; int32 b': [1, 'int32'] }), 'ASCII letters'],
    [() => declared('A', { a: [1, { enum: 'E', values: { 'X = 0; Y': 1 } }] }), 'ASCII letters'],
    [() => declared('A', { a: ['1; int32 b = 2', 'int32'] }), 'whole number'],
    [() => declared('A', { a: [1, 'strng'] }), "Did you mean 'string'?"],
    [() => declared('A', { a: [1, 'int32'], b: [1, 'int32'] }), 'both have the number 1'],
    [() => declared('A', { a: [1, 'int32', { repeated: true, required: true }] }), 'only one of'],
    [() => schemaOf([declared('A', { a: [1, 'int32', { default: 1.5 }] })]), 'In A.a: Invalid default'],
    [() => schemaOf([declared('A', { a: [1, 'string', { text: { analyser: 'x' } }] })]), "mean 'analyzer'?"],
    [() => schemaOf([declared('A', { a: [1, colour('E')], b: [2, colour('F')] })]), 'both have a value RED'],
    [() => schemaOf([declared('A', {}, { geoPoints: { p: { latitude: 'x', longitude: 'y' } } })]), 'names none'],
    [() => schemaOf([declared('A', {}), declared('A', {})]), 'both named A'],
    [() => schemaOf([classes.Book]), "people.Author is not in 'library'"],
    [() => schemaOf([class Bare {}]), 'but got the class Bare'],
    [() => classes.undeclared(), 'Its class needs @Message'],
  ])('that is wrongly declared is refused with the cause (%#)', (attempt, cause) => {
    expect(attempt).toThrow(InvalidArgumentError);
    expect(attempt).toThrow(cause);
  });
});

describe('a class with a marshaller', () => {
  class Money {
    constructor(text) {
      this.text = text;
    }
  }
  class Currency {
    #code;
    constructor(code, rate) {
      this.#code = code;
      this.rate = rate;
    }
    get code() {
      return this.#code;
    }
  }
  const currency = {
    type: 'crypto.Currency',
    class: Currency,
    write: ({ code, rate }) => ({ code: code.toUpperCase(), rate }),
    read({ code, rate }) {
      if (code === 'BAD') throw new Error('no such coin');
      return new Currency(code, rate);
    },
  };
  const btc = new Currency('BTC', new Money('2.50'));
  const isBtc = (value) => value instanceof Currency && value.code === 'BTC' && value.rate instanceof Money;

  beforeAll(async () => {
    const BIG_DECIMAL = 'org.infinispan.protostream.commons.BigDecimal';
    await node.schemas.register(
      'crypto.proto',
      `syntax = "proto3"; package crypto; import "common-java-types.proto";
       message Currency { string code = 1; ${BIG_DECIMAL} rate = 2; }
       message Wallet { Currency main = 1; repeated Currency others = 2; map<string, Currency> named = 3; }`,
    );
    for (const { schemas } of [node, client]) {
      schemas.use(currency);
      schemas.use({ type: BIG_DECIMAL, class: Money, write: ({ text }) => text, read: (text) => new Money(text) });
    }
  });

  test.each(['embedded', 'remote'])('works as key, value, field and event when %s', async (kind) => {
    const cache = await (kind === 'remote' ? client : node).createCache(kind, { segments: 4 });
    const events = await cache.events('created');
    await cache.put(btc, btc);
    const { key, value } = (await events.next()).value;
    await events.return();
    await cache.put('w', { _type: 'crypto.Wallet', main: btc, others: [btc], named: { b: btc } });
    const { main, others, named } = await cache.get('w');
    expect([key, value, await cache.get(btc), main, others[0], named.b].map(isBtc)).not.toContain(false);
  });

  test('works as parameter, hit and column', async () => {
    const cache = await client.createCache('rates', { segments: 4 });
    await cache.putAll([btc, new Currency('ETH', new Money('3'))].map((coin) => [coin.code, coin]));
    const params = { rate: new Money('2.5') };
    expect((await cache.query('FROM crypto.Currency WHERE rate = :rate', { params })).hits.map(isBtc)).toEqual([true]);
    expect((await cache.query('SELECT MAX(rate) FROM crypto.Currency')).hits.flatMap(Object.values)).toStrictEqual([
      new Money('3'),
    ]);
  });

  test('is selected with the scale that it was stored with', async () => {
    const cache = await client.createCache('scales', { segments: 4 });
    await cache.put('k', btc);
    const { hits } = await cache.query('SELECT rate FROM crypto.Currency WHERE rate = 2.5 ORDER BY rate');
    expect(hits).toStrictEqual([{ rate: new Money('2.50') }]);
  });

  test('reaches a listener that may veto', async () => {
    const cache = await node.createCache('vetted', { segments: 4 });
    const seen = [];
    await cache.on('created', ({ value }) => void seen.push(value), { phase: 'before', scope: 'local' });
    await cache.put('k', btc);
    expect(seen.map(isBtc)).toEqual([true]);
  });

  test('comes from the near cache as a new instance each time', async () => {
    await client.createCache('near', { segments: 4 });
    const cache = await client.getCache('near', { statistics: true });
    await cache.put('k', btc);
    await vi.waitUntil(async () => (await cache.get('k')) && cache.clientStatistics().nearCache.hits > 0);
    const [first, second] = [await cache.get('k'), await cache.get('k')];
    expect(isBtc(first) && first !== second).toBe(true);
  });

  test('is plain data to the JSON format and to REST', async () => {
    const cache = await node.createCache('plain', { segments: 4 });
    await cache.put('k', btc);
    const json = '{"_type":"crypto.Currency","code":"BTC","rate":"2.50"}';
    expect(await cache.withFormat({ value: 'json' }).get('k')).toBe(json);
    expect(await (await fetch(`http://${node.address}/rest/v2/caches/plain/k`)).text()).toBe(json);
  });

  test('is named by the errors that it throws', async () => {
    const cache = await client.getOrCreateCache('errors', { segments: 4 });
    await expect(cache.put('k', new Currency())).rejects.toThrow('marshaller of crypto.Currency could not write');
    await cache.put('k', new Currency('bad'));
    await expect(cache.get('k')).rejects.toThrow('crypto.Currency could not read a value: no such coin');
    await expect(cache.query('FROM crypto.Currency')).rejects.toThrow(/^The marshaller .* no such coin$/);
    await expect(cache.put('k', { _type: 'crypto.Wallet', main: new Money('1') })).rejects.toThrow(
      'at main: expected a crypto.Currency, but got an instance of Money',
    );
  });

  test.each([
    [{ ...currency, class: class {} }, 'already has a marshaller'],
    [{ ...currency, type: 'crypto.Wallet' }, 'already stored as crypto.Currency'],
    [{ ...currency, class: Object }, 'already stores'],
    [{ ...currency, read: undefined }, 'A marshaller is'],
    [undefined, 'A marshaller is'],
  ])('cannot be given a faulty or rival one (%#)', (marshaller, cause) => {
    expect(() => client.schemas.use(marshaller)).toThrow(cause);
  });
});
