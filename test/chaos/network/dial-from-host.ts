// Preloaded into a node behind the proxies, so that they can tell whose connection they carry.
import { dialFrom } from './source-address.ts';

dialFrom(() => process.argv[process.argv.indexOf('--host') + 1]);
