import type { Allowance } from '../../node/admission/ticket.ts';

/** For a session that has the node to itself. */
export const UNCOUNTED: Allowance = {
  affords: () => true,
  count() {},
  countOperations() {},
  mayPipeline: () => true,
  hasTurn: true,
  awaitTurn: (work) => work(),
  spend() {},
};
