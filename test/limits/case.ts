// The four kinds of case, best first. Each file of cases/ exports a `Table` of them, and limits.test.ts runs them all.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import type { ErrorCode } from '../../proto/errors.ts';
import type { CappedNode, LimitName, NodeOptions } from './capped-node.ts';

export const KiB = 1024;
export const MiB = 1024 * KiB;

type NodeRun = (node: CappedNode, limit: number) => Promise<unknown>;
type Options = NodeOptions | ((limit: number) => NodeOptions);
type UnitRun = (limit: number) => unknown;

export type Case =
  | { kind: 'outside' | 'lowered'; run: NodeRun; figure?: number; options?: Options }
  | { kind: 'unit'; run: UnitRun; figure?: number }
  | { kind: 'elsewhere'; file: string; title: string };

export type Table = Partial<Record<LimitName, Case | Case[]>>;

/** Meets the true figure as a user would. With `options` the case has a node to itself, and else it shares one. */
export const outside = (run: NodeRun, options?: Options): Case => ({ kind: 'outside', run, options });

/** The same, with the limit lowered to `figure` in a node of its own and in this process. */
export function lowered(figure: number, run: NodeRun, options: NodeOptions = {}): Case {
  return { kind: 'lowered', run, figure, options };
}

/** Tests the code that enforces the limit, in this process, at its true figure or at `figure`. */
export const unit = (run: UnitRun, figure?: number): Case => ({ kind: 'unit', run, figure });

/** Points to a test of another suite, by its file under test/ and its title. */
export const elsewhere = (file: string, title: string): Case => ({ kind: 'elsewhere', file, title });

export async function expectRefusal(
  attempt: Promise<unknown> | (() => unknown),
  code: ErrorCode,
  cause: RegExp | string,
) {
  const outcome = await (async () => (typeof attempt === 'function' ? attempt() : attempt))().then(
    () => ({ code: 'none: it was accepted', message: '' }),
    (error) => ({ code: error.code, message: error.message }),
  );
  expect(outcome).toEqual({
    code,
    message: typeof cause === 'string' ? expect.stringContaining(cause) : expect.stringMatching(cause),
  });
}

/** The commonest case: `attempt` checks its own result at the limit, and is refused at one more. */
export function edge(
  code: ErrorCode,
  cause: RegExp | string,
  attempt: (node: CappedNode, size: number) => Promise<unknown>,
): NodeRun {
  return async (node, limit) => {
    await attempt(node, limit);
    await expectRefusal(attempt(node, limit + 1), code, cause);
  };
}

export const times = <T>(length: number, make: (index: number) => T): T[] =>
  Array.from({ length }, (_, at) => make(at));

/** Writes a file that lasts as long as the test. */
export function file(name: string, content: string): string {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}
