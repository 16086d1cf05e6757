import { LineCounter, parseDocument } from 'yaml';
import { StartupError } from '../../proto/errors.ts';
import { kebabCase, settingNames } from './declarations.ts';
import { type Given, unknownSetting } from './settings.ts';
import { readTextFile } from './text-file.ts';

/** The settings in a YAML or JSON file. A key is spelt `clusterPort` or `cluster-port`; a null leaves the default. */
export async function readSettingsFile(path: string): Promise<Given[]> {
  const given: Given[] = [];
  for (const [key, value] of Object.entries(parse(readTextFile(path, 'settings file'), path))) {
    const name = settingNames.find((known) => known === key || kebabCase(known) === key);
    if (name === undefined) {
      // In `clusterSecret:abc`, for want of a space, the secret is part of the key.
      const word = /^[\w.-]{0,64}/.exec(key)![0];
      throw unknownSetting(`setting '${word === key ? word : `${word}…`}' in ${path}`, word, settingNames);
    }
    if (given.some((other) => other.name === name)) throw new StartupError(`${path} sets '${name}' twice. Keep one.`);
    given.push({ name, value, origin: `The setting '${key}' in ${path}` });
  }
  return given.filter(({ value }) => value !== null);
}

/** The parser's own messages quote the source, which may hold the secret, so ours give only the kind and the place. */
function parse(source: string, path: string): object {
  // The parser does not end a line at a lone CR, so a comment would run on to the end of the file.
  const lines = source.replace(/\r\n?/g, '\n');
  const lineCounter = new LineCounter();
  // The failsafe schema keeps scalars as they were typed: a zone `01` or a secret `1e3` is not a number.
  const document = parseDocument(lines, { schema: 'failsafe', customTags: ['null'], lineCounter, logLevel: 'error' });
  const [flaw] = [...document.errors, ...document.warnings];
  if (flaw) {
    const { line, col } = lineCounter.linePos(flaw.pos[0]);
    const kind = flaw.code.toLowerCase().replaceAll('_', ' ');
    throw new StartupError(`${path} is not valid YAML or JSON at line ${line}, column ${col} (${kind}).`);
  }
  let content: unknown;
  try {
    content = document.toJS() ?? {};
  } catch {
    throw new StartupError(`${path} has an alias that cannot be resolved. Put a value that starts with * in quotes.`);
  }
  if (typeof content === 'object' && content !== null && !Array.isArray(content)) return content;
  throw new StartupError(`${path} must map settings to values, with lines such as "port: 11222".`);
}
