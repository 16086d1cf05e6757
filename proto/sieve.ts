import type { Named } from './listening.ts';

/** Asks for one page of a scan, as named functions on the node that is called make it. */
export interface SieveRequest {
  readonly cache: string;
  readonly segment: number;
  /** 0 for the segment's first page. */
  readonly cursor: number;
  /** About how many entries to look at. With 0, about 128 KiB of them. */
  readonly batchSize: number;
  readonly keysOnly: boolean;
  readonly skipLoad: boolean;
  readonly localOnly: boolean;
  readonly filter?: Named;
  readonly converter?: Named;
}

export interface SievedPage {
  /** As `readPage` takes it. It may be empty although more follow. */
  readonly page: Uint8Array;
  /** 0 after the segment's last page. */
  readonly cursor: number;
}
