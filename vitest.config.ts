import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** These replace modules or count the sockets of the whole process, so each gets a process of its own. */
const ISOLATED = [
  'test/simulation/hazards/discovery.test.ts',
  'test/unit/cluster/runtime/name-outage.test.ts',
  'test/unit/cluster/runtime/system-network.test.ts',
];

/** These stop and restart whole clusters of processes, which takes too long for `npm test`. */
export const RESTARTS = ['operations', 'persistence', 'restart'].map((name) => `test/integration/${name}.test.ts`);

/** From the longest files to the shortest. */
const FOLDERS = ['integration', 'contract', 'simulation', 'unit'];

/** On a fresh clone Vitest goes by a file's size, and would end with one worker on the short files that run longest. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    // A worker is kept only for a next file of the same project, so the isolated ones must not come between.
    const rank = ({ project, moduleId }: TestSpecification): number =>
      project.config.isolate
        ? -1
        : FOLDERS.findIndex((name) => moduleId.startsWith(`${project.config.root}/test/${name}/`));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** Also for the suites that have a configuration of their own. */
export const common = { testTimeout: 60_000, hookTimeout: 60_000, maxWorkers: 2 };

export default defineConfig({
  test: {
    ...common,
    // One more than the cores of a small host, since tests of real clusters spend part of their time waiting.
    maxWorkers: 3,
    // Simulations make garbage fast, and most of it dies in a nursery of this size.
    execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32'],
    sequence: { sequencer: LongestFirst },
    projects: [
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
      {
        extends: true,
        test: {
          // A worker loads and optimizes the product once, for all its files. So a test must undo what it changes.
          name: 'shared',
          isolate: false,
          include: ['test/**/*.test.ts'],
          exclude: [
            'test/chaos/**',
            'test/interop/**',
            'test/kerberos/**',
            'test/limits/**',
            'test/postgres/**',
            'test/security/**',
            ...ISOLATED,
            ...RESTARTS,
          ],
        },
      },
    ],
  },
});
