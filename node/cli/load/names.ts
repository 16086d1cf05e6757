import { InvalidArgumentError } from '../../../proto/errors.ts';

const NAME_LENGTH = 120;

/** Letters that do not decompose into an ASCII one and an accent: some Latin ones, Greek and Cyrillic. */
const SPELLINGS = new Map(
  [
    'ßss æae œoe øo đd ðd þth łl ıi ħh',
    'αa βv γg δd εe ζz ηi θth ιi κk λl μm νn ξx οo πp ρr σs ςs τt υy φf χch ψps ωo',
    'аa бb вv гg дd еe жzh зz иi кk лl мm нn оo пp рr сs тt уu фf хkh цts чch шsh щshch ъ ыy ь эe юyu яya',
    'іi єye ґg ђdj јj љlj њnj ћc џdz',
  ]
    .flatMap((alphabet) => alphabet.split(' '))
    .map((pair) => [pair[0]!, pair.slice(1)]),
);

/**
 * Lower snake_case, or '' if there is no letter or digit. Protobuf names are ASCII, so a letter with no spelling becomes
 * its code point: not pretty, but unlike a column's position it is the same in every file.
 */
export function snakeCase(label: string): string {
  return label
    .normalize('NFKD')
    .replace(/[\u0300-\u036f\u00ad'’]/g, '')
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, '$1_$2')
    .replace(/(\p{Lu})(\p{Lu}(?!s\b)\p{Ll})/gu, '$1_$2')
    .toLowerCase()
    .normalize('NFC')
    .replace(/(?![a-z\d])[\p{L}\p{M}\p{N}]/gu, (c) => SPELLINGS.get(c) ?? `_u${c.codePointAt(0)!.toString(16)}_`)
    .replace(/[^a-z\d]+/g, '_')
    .slice(0, NAME_LENGTH)
    .replace(/^_|_$/g, '')
    .replace(/^\d/, 'n$&');
}

/** A distinct field name for each label. A label that is a field name already keeps it, wherever it stands. */
export function fieldNames(labels: readonly string[]): Map<string, string> {
  const ambiguous = ambiguousLabels(labels);
  const taken = new Set(labels.filter((label) => !ambiguous.has(label)).map(snakeCase));
  return new Map(
    labels.map((label, position) => {
      const name = snakeCase(label);
      return [label, ambiguous.has(label) ? claim(name || `column_${position + 1}`, taken) : name];
    }),
  );
}

/** The labels whose field name depends on where they stand: those that share a spelling, or have none. */
export function ambiguousLabels(labels: readonly string[]): Set<string> {
  const spellings = labels.map(snakeCase);
  const isShared = (name: string): boolean => spellings.indexOf(name) !== spellings.lastIndexOf(name);
  return new Set(
    labels.filter((label, at) => spellings[at] === '' || (spellings[at] !== label && isShared(spellings[at]!))),
  );
}

/** Starts the comment that ties a field to an ambiguous label, so that later files may put it anywhere. */
export const LABEL_TAG = '@Column ';

export function labelComment(label: string): string {
  return LABEL_TAG + JSON.stringify(label);
}

/** Takes the name, or else the first free one of `name_2`, `name_3`… */
export function claim(name: string, taken: Set<string>): string {
  let free = name;
  for (let copy = 2; taken.has(free); copy++) free = `${name}_${copy}`;
  taken.add(free);
  return free;
}

export function pascalCase(snake: string): string {
  return snake.replace(/(?:^|_)(.)/g, (_, initial: string) => initial.toUpperCase());
}

/** The package keeps a cache called `order` or `group` from giving a type that reads as a query keyword. */
export function typeNameFor(cache: string): string {
  return `data.${pascalCase(snakeCase(cache)) || 'Row'}`;
}

export function checkTypeName(name: string): void {
  if (/^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$/.test(name)) return;
  throw new InvalidArgumentError(
    `--type ${JSON.stringify(name)} is not a type name. Use letters, digits and '_', with dots between the parts, ` +
      'as in travel.Airport.',
  );
}
