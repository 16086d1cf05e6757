/** A node or a client, by name. Each has an address of its own, so the link between any two can be spoiled. */
export type Host = string;

/** Drops a share of the packets that go one way. A `loss` of 1 cuts the link. */
export interface BadLink {
  readonly from: Host;
  readonly to: Host;
  readonly loss: number;
}

/** What joins the hosts of a run. The harness itself is no host, so it can always ask a node for its health. */
export interface Network {
  readonly description: string;
  readonly clientPort: number;
  readonly clusterPort: number;
  /** The IP address at which others reach a node, or from which a client dials. */
  addressOf(host: Host): string;
  /** The command that runs `node NODE_ARGS…` as that host, and the flags that `tessera serve` needs there. */
  launcher(node: Host): { readonly command: readonly string[]; readonly flags: readonly string[] };
  /** Heals every link but these. */
  spoil(links: readonly BadLink[]): Promise<void>;
}
