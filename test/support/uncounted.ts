import type { Allowance } from '../../node/admission/ticket.ts';

/** For a session that has the node to itself. */
export const UNCOUNTED: Allowance = {
  admits: () => true,
  affords: () => true,
  count() {},
  hasTurn: true,
  awaitTurn: (work) => work(),
  spend() {},
};
