import { expect, test } from 'vitest';
import { fieldNames, snakeCase, typeNameFor } from '../../../../../node/cli/load/names.ts';

test.each([
  ['userId', 'user_id'],
  ['HTTPStatus', 'http_status'],
  ['Image URLs', 'image_urls'],
  ['US DVD Sales', 'us_dvd_sales'],
  [' Cost (total, $) ', 'cost_total'],
  ["Owner's Größe", 'owners_grosse'],
  ['Année', 'annee'],
  ['Город', 'gorod'],
  ['名前', 'u540d_u524d'],
  ['2020 total', 'n2020_total'],
])('the header %j becomes %s', (header, name) => {
  expect(snakeCase(header)).toBe(name);
});

test('headers that collide are numbered, and one that is a field name already keeps it', () => {
  const names = fieldNames(['userId', 'user_id', 'User ID', '%', '']);
  expect([...names.values()]).toEqual(['user_id_2', 'user_id', 'user_id_3', 'column_4', 'column_5']);
});

test('any cache name gives a type name', () => {
  expect(['flights-200k', '2024', '*'].map(typeNameFor)).toEqual(['data.Flights200k', 'data.N2024', 'data.Row']);
});
