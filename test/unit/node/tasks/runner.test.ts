import { pino } from 'pino';
import { expect, test } from 'vitest';
import { TaskRunner } from '../../../../node/tasks/runner.ts';

test("an error that the logger cannot take apart is still logged, and reported as the plug-in's", async () => {
  const lines: string[] = [];
  const log = pino({}, { write: (line) => lines.push(line) });
  const runner = new TaskRunner({ name: 'a' } as never, { log } as never);
  runner.tasks.set('t', async () => () => Promise.reject(Object.freeze(new Error('No luck.'))));
  await expect(runner.run({ name: 't', params: new Map() }, new AbortController().signal)).rejects.toMatchObject({
    code: 'PLUGIN_FAILED',
    message: "The task 't' failed on 'a': No luck.",
  });
  expect(lines).toEqual([expect.stringContaining('No luck.')]);
});
