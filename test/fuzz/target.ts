import { readdirSync } from 'node:fs';
import { inspect } from 'node:util';
import { SeededRandom } from '../simulation/world/random.ts';

/** One way into a parser. A file in `targets/` exports a list of these as `entries`, and its name is the target's. */
export interface Entry<Input = unknown, Output = unknown> {
  readonly name: string;
  /** May depend on nothing but `random`, or a failure could not be replayed. */
  draw(random: SeededRandom): Input;
  /** Refuses by throwing one of `refusals`, or by returning `REFUSED`. */
  parse(input: Input): Output | Promise<Output>;
  readonly refusals: readonly (abstract new (...args: never[]) => Error)[];
  /** What must hold of an accepted input, such as a round trip. Whatever this throws is a failure. */
  check?(output: Output, input: Input): void | Promise<void>;
}

/** For parsers that drop bad input and throw nothing. */
export const REFUSED = Symbol('refused');

export interface Target {
  readonly name: string;
  readonly entries: readonly Entry[];
}

export interface Case {
  readonly entry: Entry;
  readonly input: unknown;
}

export type Verdict = 'accepted' | 'refused' | { readonly thrown: unknown };

const EXTENSION = import.meta.url.slice(-3);

/** `planted` holds faults that the harness has to catch. */
export type Folder = 'targets' | 'planted';

export function targetNames(folder: Folder = 'targets'): string[] {
  const files = readdirSync(new URL(folder, import.meta.url)).filter((file) => file.endsWith(EXTENSION));
  return files.map((file) => file.slice(0, -EXTENSION.length)).sort();
}

export async function loadTarget(name: string, folder: Folder = 'targets'): Promise<Target> {
  const { entries } = await import(new URL(`${folder}/${name}${EXTENSION}`, import.meta.url).href);
  return { name, entries };
}

/** The entries take turns. */
export function caseOf({ name, entries }: Target, seed: number, number: number): Case {
  let hash = 0x811c9dc5;
  for (const unit of Buffer.from(`${name} ${seed} ${number}`)) hash = Math.imul(hash ^ unit, 0x01000193);
  const entry = entries[number % entries.length];
  return { entry, input: entry.draw(new SeededRandom(hash)) };
}

export async function judge({ entry, input }: Case): Promise<Verdict> {
  let output: unknown;
  try {
    output = await entry.parse(input);
  } catch (thrown) {
    return entry.refusals.some((refusal) => thrown instanceof refusal) ? 'refused' : { thrown };
  }
  if (output === REFUSED) return 'refused';
  try {
    await entry.check?.(output, input);
    return 'accepted';
  } catch (thrown) {
    return { thrown };
  }
}

export function replayCommand(name: string, seed: number, number: number, folder: Folder = 'targets'): string {
  return `npm run fuzz -- ${folder === 'planted' ? '--planted ' : ''}--only ${name} --seed ${seed} --case ${number}`;
}

export function shown(input: unknown): string {
  const inHex = (value: unknown) => {
    if (Array.isArray(value)) return value.map(inHex);
    return value instanceof Uint8Array ? `0x${Buffer.from(value).toString('hex')}` : value;
  };
  const isRecord = input?.constructor === Object;
  const plain = isRecord ? Object.fromEntries(Object.entries(input).map(([k, v]) => [k, inHex(v)])) : inHex(input);
  return inspect(plain, { depth: 3, maxStringLength: 4000, breakLength: 120 });
}
