import assert from 'node:assert/strict';
import { loadFile } from '../../../node/cli/load/load.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { unmarshal } from '../../../proto/values/marshal.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { TextMutator } from '../mutation/text.ts';
import type { Entry } from '../target.ts';
import { Destination } from './destination.ts';
import { withFile } from './scratch-file.ts';

const CSV = 'id,Full Name,price,zip,sold,day\n1,"Zoë ""Z"" €",1234.5,00501,true,2024-02-29\n2,"a,\nb",-0.25,,false,\n';
const ROWS = [
  '{"id": 1, "name": "Zoë \\u20ac\\n", "tags": ["a", "b"], "at": {"x": 1.5e3, "y": null}, "ok": true}',
  '{"id": 2, "big": 9007199254740993, "parts": [{"n": 1}, {"n": -2, "Odd Name": "x"}], "tags": []}',
];
const DELIMITED = [
  ['a.csv', CSV],
  ['a.csv', `sep=;\r\n${CSV.replaceAll(',', ';').replaceAll('.', ',').replaceAll('\n', '\r\n')}`],
  ['a.tsv', CSV.replaceAll(',', '\t')],
  ['a.txt', 'id|size|share|sum\n1|5" pipe|12%|"1,234.50"\n2| 0E8 |N/A|$3\n'],
];
const JSON_FILES = [
  ['a.json', `[${ROWS.join(',\n')}]`],
  ['a.json', `{"count": 2, "rows": [${ROWS.join(', ')}]}`],
  ['a.jsonl', ROWS.join('\n')],
  ['a.txt', ROWS.join('\r\n')],
];
const ENCODINGS = [
  (text: string) => Buffer.from(`\ufeff${text}`),
  (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text: string) => Buffer.from(text, 'utf16le').swap16(),
  (text: string) => Buffer.from(text, 'latin1'),
];

function loading(name: string, files: string[][]): Entry {
  const mutator = new TextMutator(files.map(([, text]) => text));
  return {
    name,
    draw(random) {
      const [file, valid] = random.pick(files);
      const encode = random.chance(0.8) ? (text: string) => Buffer.from(text) : random.pick(ENCODINGS);
      const content = random.chance(0.8) ? encode(mutator.mutate(valid, random)) : mutateBytes(encode(valid), random);
      return { file, content, key: random.chance(0.3) ? 'id' : undefined };
    },
    parse: ({ file, content, key }) =>
      withFile(file, content, async (path) => {
        const grid = new Destination();
        const { rows } = await loadFile('things', path, { key }, async () => grid, { note() {}, progress() {} });
        return { rows, grid };
      }),
    refusals: [InvalidArgumentError],
    check({ rows, grid }) {
      assert.equal(grid.values.length, rows);
      for (const value of grid.values) unmarshal(value, grid.schemas);
    },
  };
}

export const loaderEntries = [loading('CSV files', DELIMITED), loading('JSON files', JSON_FILES)];
