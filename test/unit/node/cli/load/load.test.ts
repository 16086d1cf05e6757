import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { NotAppliedError } from '../../../../../proto/errors.ts';
import { Loader, loaded, refusal, rowsOf } from './harness.ts';

const numbered = (rows: number) => `id\n${Array.from({ length: rows }, (_, index) => index).join('\n')}\n`;

describe('inference', () => {
  test.each([
    [['1', '-2'], 'int64', [1, -2]],
    [['1', '2.5', '.5', '1e-7', '1.5E3'], 'double', [1, 2.5, 0.5, 1e-7, 1500]],
    [['TRUE', 'false'], 'bool', [true, false]],
    [['9007199254740993', '-9223372036854775808'], 'int64', [2n ** 53n + 1n, -(2n ** 63n)]],
    [['18446744073709551615', '1'], 'uint64', [2n ** 64n - 1n, 1]],
  ])('%j is %s', async (cells, type, values) => {
    const { rows, schemaText } = await loaded('a.csv', ['a', ...cells].join('\n'));
    expect(schemaText).toContain(`optional ${type} a = 1;`);
    expect(rows.map(({ a }) => a)).toEqual(values);
  });

  test.each([
    ['10001', '00501'],
    ['1', '0E8'],
    ['1', '+4930123'],
    ['1', 'NA'],
    ['1', '0x1F'],
    ['1', 'true'],
    ['1', '18446744073709551616'],
    ['-1', '18446744073709551615'],
    ['0.5', '9007199254740993'],
    ['0.5', '1e+999'],
  ])('%s beside %s stays text', async (...cells) => {
    expect((await rowsOf('a.csv', ['a', ...cells].join('\n'))).map(({ a }) => a)).toEqual(cells);
  });

  test('zero, false and null stay apart', async () => {
    expect(await rowsOf('a.csv', 'id,n,b\n1,0,false\n2,,\n')).toEqual([{ id: 1, n: 0, b: false }, { id: 2 }]);
  });

  test('columns with a repeated or empty header keep their data', async () => {
    expect(await rowsOf('a.csv', ',a,a,A\n1,2,3,4\n')).toEqual([{ column_1: 1, a: 2, a_2: 3, a_3: 4 }]);
  });
});

describe('keys', () => {
  test('without --key, rows are numbered from 1 and the type is named after the cache', async () => {
    const loader = new Loader();
    expect(await loader.load('a.csv', 'a\nx\n\ny\n')).toEqual({ rows: 2, type: 'data.Things', keyField: undefined });
    expect([loader.get(1), loader.get(2)]).toEqual([{ a: 'x' }, { a: 'y' }]);
  });

  test.each(['Item Code', 'item_code'])('--key %s gives keys of the type of the column', async (key) => {
    const texts = await loaded('a.csv', 'Item Code\n00M\n42\n', { key });
    expect([texts.get('00M'), texts.get('42'), texts.get(42)].map(Boolean)).toEqual([true, true, false]);
    const numbers = await loaded('a.csv', 'Item Code\n42\n5000000000\n9007199254740993\n', { key });
    expect([42, 5e9, 9007199254740993n].every((number) => numbers.get(number))).toBe(true);
  });

  test.each([
    ['an empty key', 'a.csv', 'id,a\n1,x\n,y\n', /line 3: The key 'id' is empty or missing/],
    ['a missing key', 'a.jsonl', '{"id": 1}\n{"a": 1}', /line 2: The key 'id' is empty or missing/],
    ['a repeated key', 'a.csv', `${numbered(5000)}7\n`, /line 5002: The key '7' is also .* line 9,/],
    ['one key in two spellings', 'a.csv', 'id\n1.5\n1.50\n', /line 3: The key '1.50' is also/],
    ['an oversized key', 'a.csv', `id\n${'x'.repeat(40_000)}`, /line 2: This key takes/],
    ['a key that is an object', 'a.jsonl', '{"id": {"a": 1}}', /holds objects or arrays/],
    ['an unknown column', 'a.csv', 'ids\n1\n', /no column 'id'.*Did you mean 'ids'/],
  ])('%s changes nothing', async (_, name, content, message) => {
    expect(await refusal(name, content, { key: 'id' })).toMatch(message);
  });
});

describe('a registered type', () => {
  const type = 'shop.Item';
  const schema = `syntax = "proto2"; package shop;
    enum Size { SMALL = 0; LARGE = 1; }
    message Item {
      required string code = 1; optional int32 inStock = 2; optional Size size = 3; optional bool sold = 4;
      optional bytes tag = 5; map<string, double> prices = 6; repeated Item parts = 7;
    }`;

  test('decides what the cells become, and the type of the key', async () => {
    const loader = new Loader(schema);
    await loader.load('a.csv', 'Code,In Stock,size,sold,tag\n42,007,LARGE,1,AQI=\n"1,5",3.0,0,FALSE,\n', {
      type,
      key: 'code',
    });
    expect(loader.get('42')).toEqual({ code: '42', inStock: 7, size: 'LARGE', sold: true, tag: Buffer.of(1, 2) });
    expect(loader.get('1,5')).toEqual({ code: '1,5', inStock: 3, size: 'SMALL', sold: false });
    expect(loader.schemaText).toBe(schema);
  });

  test('takes maps and nested messages from JSON', async () => {
    const loader = new Loader(schema);
    const item = { code: 'a', prices: { 'EUR net': 1.5 }, parts: [{ code: 'b' }] };
    await loader.load('a.json', JSON.stringify([item]), { type });
    expect(loader.rows).toEqual([item]);
  });

  test.each([
    ['a column with no field', 'code,sise\na,1\n', /no field for 'sise'. Did you mean 'size'\?.*given\.proto/],
    ['a fraction for an integer', 'code,in_stock\na,1\nb,1.5\n', /line 3: 'in_stock' holds '1.5'.*int32/],
    ['an integer out of range', 'code,in_stock\na,3000000000\n', /line 2: .*outside the range of int32/],
    ['an unknown enum value', 'code,size\na,HUGE\n', /line 2: .*'HUGE'.*SMALL, LARGE/],
    ['an empty required field', 'code,size\n,SMALL\n', /line 2: .*required field 'code'/],
  ])('refuses %s', async (_, content, message) => {
    expect(await new Loader(schema).refusal('a.csv', content, { type })).toMatch(message);
  });

  test('is not renumbered or retyped by a second file', async () => {
    const loader = await loaded('a.csv', 'id,zip,n\n1,00501,5\n', { key: 'id' });
    const { schemaText } = loader;
    await loader.load('a.csv', undefined, { key: 'id' });
    await loader.load('b.csv', 'n,zip,id\n6,10001,2\n', { key: 'id' });
    expect(await loader.refusal('c.csv', 'id,n\n3,0.5\n', { key: 'id' })).toMatch(/line 2: .*new --type/);
    expect(loader.schemaText).toBe(schemaText);
    expect(loader.rows).toEqual([
      { id: 1, zip: '00501', n: 5 },
      { id: 2, zip: '10001', n: 6 },
    ]);
  });

  test('is not replaced by a load that raced to define it', async () => {
    const loader = new Loader();
    const outcomes = await Promise.allSettled([loader.load('a.csv', 'a\n1\n'), loader.load('b.csv', 'b\nx\n')]);
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    expect(loader.rows).toEqual([{ a: 1 }]);
  });
});

describe('writing', () => {
  test('keeps a few batches in flight', async () => {
    const loader = new Loader();
    let [inFlight, most] = [0, 0];
    loader.beforeWrite = async () => {
      most = Math.max(most, ++inFlight);
      await setImmediate();
      inFlight--;
    };
    await loader.load('a.csv', numbered(15_000));
    expect([most, loader.stored.size]).toEqual([4, 15_000]);
  });

  test('says how far it got when the cluster fails', async () => {
    const loader = new Loader();
    let batches = 0;
    loader.beforeWrite = async () => {
      if (++batches > 2) throw new NotAppliedError('No member answers.');
    };
    await expect(loader.load('a.csv', numbered(15_000))).rejects.toThrow(
      /at least 4,000 of 15,000 rows.*safe to load the file again.*No member answers/,
    );
  });

  test('stops if the file changes', async () => {
    const loader = new Loader();
    loader.beforeWrite = async () => appendFileSync(join(loader.folder, 'a.csv'), 'x\n');
    await expect(loader.load('a.csv', numbered(15_000))).rejects.toThrow(/changed while it was being read/);
  });

  test('warns that numbered rows replace those of an earlier load', async () => {
    const loader = await loaded('a.csv', 'a\nx\n');
    await loader.load('b.csv', 'a\ny\n');
    expect(loader.notes).toEqual([expect.stringMatching(/keys 1 to 1 are replaced/)]);
  });
});

test('a bad path or option is explained', async () => {
  expect(await refusal('absent.csv')).toMatch(/absent\.csv: There is no such file/);
  expect(await refusal('.')).toMatch(/folder/);
  expect(await refusal('a.csv', 'a\n1', { type: 'my type' })).toMatch(/not a type name/);
  expect(await refusal('a.csv', 'a\n1', { encoding: 'klingon' })).toMatch(/Unknown --encoding/);
  expect(await refusal('a.json', '[{}]', { skipRows: 1 })).toMatch(/do not apply to JSON/);
});

describe('headers that become the same name', () => {
  test.each([
    ['price $', 'price €', { price: 1, price_2: 2 }],
    ['$', '€', { column_1: 1, column_2: 2 }],
    ['price $', 'price', { price_2: 1, price: 2 }],
  ])('%s and %s keep their fields in the same file again, and in another order', async (a, b, fields) => {
    const loader = await loaded('a.csv', `${a},${b},id\n1,2,1\n`, { key: 'id' });
    await loader.load('a.csv', undefined, { key: 'id' });
    await loader.load('b.csv', `${b},${a},id\n2,1,2\n`, { key: 'id' });
    expect(loader.rows).toEqual([1, 2].map((id) => ({ id, ...fields })));
  });

  test('one of them alone finds its field, and a stranger is refused', async () => {
    const loader = await loaded('a.csv', 'price $,price €\n1,2\n');
    await loader.load('b.csv', 'price €\n3\n');
    expect(loader.rows).toEqual([{ price_2: 3 }]);
    expect(await loader.refusal('c.csv', 'price £\n4\n')).toMatch(/not clear which field .* 'price £'/);
  });

  test('are refused by a type that does not say which is which', async () => {
    const loader = new Loader('message T { optional int32 price = 1; optional int32 price_2 = 2; }');
    expect(await loader.refusal('a.csv', 'price €,price $\n1,2\n', { type: 'T' })).toMatch(/also becomes 'price'/);
  });
});

test.each([undefined, 'message T { optional string type = 1; }'])(
  "Tessera's own JSON loads back (%#)",
  async (schema) => {
    const loader = new Loader(schema);
    await loader.load('a.json', '[{"_type": "T", "type": "x"}]', { type: 'T' });
    expect(loader.rows).toEqual([{ type: 'x' }]);
  },
);

test('a picture is called one, and no encoding is suggested', async () => {
  const message = await refusal('a.png', Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex'));
  expect(message).toMatch(/is a picture/);
  expect(message).not.toMatch(/encoding/);
});

describe('a registered type with common types', () => {
  const schema = `syntax = "proto3";
    import "common-java-types.proto";
    message Sale {
      org.infinispan.protostream.commons.UUID id = 1;
      org.infinispan.protostream.commons.BigDecimal price = 2;
      org.infinispan.protostream.commons.LocalDate day = 3;
      org.infinispan.protostream.commons.Instant paid = 4;
    }`;
  const id = '123e4567-e89b-12d3-a456-426614174000';
  const [price, day, paid] = ['12345678901234567890.10', '2024-02-29', '2024-02-29T09:30:00+01:00'];

  test.each([
    ['a.csv', `id,price,day,paid\n${id.toUpperCase()},${price},${day},${paid}\n`],
    ['a.jsonl', `{"id": "${id}", "price": ${price}, "day": "${day}", "paid": "${paid}"}`],
  ])('takes them from %s, and keeps every digit', async (name, content) => {
    const loader = new Loader(schema);
    await loader.load(name, content, { type: 'Sale' });
    expect(loader.rows).toEqual([{ id, price, day, paid: new Date(paid) }]);
  });

  test.each([
    ['id', 'nobody'],
    ['price', 'cheap'],
    ['day', '2023-02-29'],
  ])('refuses the %s %s, and says where', async (column, text) => {
    const message = await new Loader(schema).refusal('a.csv', `${column}\n${text}\n`, { type: 'Sale' });
    expect(message).toMatch(new RegExp(`line 2.*${column}`));
  });
});
