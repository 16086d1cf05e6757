import type { EvictionPolicy } from '../../../proto/cache-settings.ts';
import type { Links } from './links.ts';
import type { Policy } from './policy.ts';
import { SingleQueue } from './single-queue.ts';
import { TwoQueue } from './two-queue.ts';
import { WTinyLfu } from './w-tiny-lfu.ts';

/** All the policies of a node share one `Links`. */
export function createPolicy(name: EvictionPolicy, links: Links): Policy {
  switch (name) {
    case 'w-tinylfu':
      return new WTinyLfu(links);
    case '2q':
      return new TwoQueue(links);
    case 'lru':
      return new SingleQueue(links, { requeueOnVisit: true });
    case 'fifo':
      return new SingleQueue(links, { requeueOnVisit: false });
  }
}
