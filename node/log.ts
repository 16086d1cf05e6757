import { destination, pino } from 'pino';
import type { Log } from '../cluster/runtime/runtime.ts';
import type { NodeSettings } from './config/settings.ts';

/** One JSON object a line, on standard error, which leaves standard output to the program that embeds the node. */
export function createLog({ name, logLevel }: NodeSettings): Log {
  return pino(
    {
      level: logLevel,
      base: { node: name },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    destination({ fd: 2, sync: true }),
  );
}
