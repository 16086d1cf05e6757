// A thread that ends its process when a case oversteps a bound. The main thread may never yield again.
import { writeSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { BOUNDS } from './bounds.ts';

const begun: Int32Array = workerData;
const now = () => ({ begun: Atomics.load(begun, 0), cpu: process.cpuUsage(), wallMs: performance.now() });
let since = now();

function breach(): string | undefined {
  const { user, system } = process.cpuUsage(since.cpu);
  if (user + system > 1000 * BOUNDS.cpuMs) return `hang: over ${BOUNDS.cpuMs} ms of CPU`;
  if (performance.now() - since.wallMs > BOUNDS.wallMs) return `hang: no end after ${BOUNDS.wallMs} ms`;
  if (process.memoryUsage.rss() > BOUNDS.residentMiB * 2 ** 20)
    return `memory: over ${BOUNDS.residentMiB} MiB resident`;
}

setInterval(() => {
  if (Atomics.load(begun, 0) !== since.begun) since = now();
  const cause = breach();
  if (cause === undefined) return;
  writeSync(2, `${cause}\n`);
  process.kill(process.pid, 'SIGKILL');
}, 50);
