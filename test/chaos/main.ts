import { randomInt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../../proto/errors.ts';
import { measureBlackhole } from './blackhole.ts';
import { isInOwnNamespace, NamespaceNetwork, rerunInOwnNamespace, whyNoNamespaces } from './network/namespaces.ts';
import { ProxyNetwork } from './network/proxies.ts';
import { buildChecker } from './porcupine.ts';
import { renderPage } from './report/page.ts';
import { summarise } from './report/summary.ts';
import { type RunOptions, runChaos } from './run.ts';
import { openTransactionTrial } from './transactions/trial.ts';
import { openPlainTrial } from './trial.ts';

const USAGE =
  'npm run chaos -- [--nodes 5] [--seconds 60] [--seed N] [--rate N] [--network namespaces|proxies] [--out DIR] [--transactions | --blackhole]';

// By default these end a process without its exit handlers, which kill the nodes.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

process.exit(
  await main().catch((error) => {
    console.error(`error: ${messageOf(error)}`);
    return 1;
  }),
);

async function main(): Promise<number> {
  const { values: flags } = parseArgs({
    options: {
      nodes: { type: 'string', default: '5' },
      seconds: { type: 'string', default: '60' },
      seed: { type: 'string', default: `${randomInt(1_000_000)}` },
      rate: { type: 'string' },
      network: { type: 'string' },
      transactions: { type: 'boolean' },
      blackhole: { type: 'boolean' },
      out: { type: 'string', default: 'chaos-report' },
    },
  });
  const options = {
    nodes: wholeNumber('--nodes', flags.nodes, 3, 15),
    seconds: wholeNumber('--seconds', flags.seconds, 1, 4 * 3600),
    seed: wholeNumber('--seed', flags.seed, 0, 2 ** 31 - 1),
    rate: flags.rate === undefined ? undefined : wholeNumber('--rate', flags.rate, 1, 20_000),
    out: flags.out,
    openTrial: flags.transactions ? openTransactionTrial : openPlainTrial,
  };
  if (flags.transactions && flags.blackhole) throw new Error(`--blackhole runs no transactions.\n${USAGE}`);
  if (flags.network !== undefined && !['namespaces', 'proxies'].includes(flags.network)) {
    throw new Error(`There is no network '${flags.network}'.\n${USAGE}`);
  }
  if (isInOwnNamespace() && flags.blackhole) return measureBlackhole(flags.out).then(() => 0);
  if (isInOwnNamespace()) return run({ ...options, openNetwork: NamespaceNetwork.open });

  if (!flags.blackhole && !flags.transactions) buildChecker();
  if (flags.blackhole || flags.network !== 'proxies') {
    const obstacle = whyNoNamespaces();
    if (obstacle === undefined) return rerunInOwnNamespace();
    const message = `Network namespaces need root, util-linux, iproute2 and nftables (${obstacle}).`;
    if (flags.blackhole || flags.network === 'namespaces') throw new Error(message);
    console.log(`${message} Using proxies instead.`);
  }
  return run({ ...options, openNetwork: ProxyNetwork.open });
}

async function run(options: RunOptions): Promise<number> {
  const report = await runChaos(options);
  const page = join(options.out, 'timeline.html');
  writeFileSync(page, renderPage(report));
  const { passed, failures } = report.verdict;
  // A run that lost a node or its data must not end on "0 failed", even if every key is linearizable.
  const failed = failures.length + report.problems.length;
  const lines = [...summarise(report), `Timeline: ${page}`, `chaos: ${passed} passed, ${failed} failed`];
  await new Promise((flushed) => process.stdout.write(`\n${lines.join('\n')}\n`, flushed));
  return failed > 0 ? 1 : 0;
}

function wholeNumber(flag: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Error(`${flag} takes a whole number from ${min} to ${max}, not '${text}'.\n${USAGE}`);
}
