import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { declarations, flagOf, settingNames, variableOf } from '../../../../node/config/declarations.ts';

test('the table in the manual is the one that the declarations give', () => {
  const rows = settingNames.map((name) => {
    const { defaultText, about } = declarations[name];
    return `| \`${name}\` | \`${flagOf(name)}\` | \`${variableOf(name)}\` | ${defaultText} | ${about} |`;
  });
  const manual = readFileSync(new URL('../../../../docs/configuration.md', import.meta.url), 'utf8');
  // The formatter pads the cells.
  const table = /^\| Setting \|.*\n.*\n((?:\|.*\n)+)/m.exec(manual.replaceAll('\r', '').replace(/ +\|/g, ' |'))![1]!;
  expect(table.trimEnd().split('\n')).toEqual(rows);
});
