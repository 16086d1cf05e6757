export type Message = { readonly _type: string; readonly id: number } & Record<string, unknown>;
export type Layout = 'indexed' | 'unindexed';

/** One schema, its entries and the queries that both systems answer over them. */
export interface Subject {
  /** Also the schema's package. */
  readonly name: string;
  readonly schema: string;
  /** Each is stored under `keyOf`, and stands in an answer for its `id`. */
  readonly values: readonly Message[];
  readonly keyOf?: (value: Message) => unknown;
  /** The value with its common types as the messages that they are, since ProtoStream's JSON knows no other form. */
  readonly spelledOut?: (value: Message) => Message;
  /** Infinispan heeds annotations only with an index, so that answer is expected of Tessera's unindexed cache too. */
  readonly needsIndex?: true;
  readonly cases: readonly (string | Case)[];
}

/** Rows must come in the same order if the text has `ORDER BY`. A `DELETE` is compared by what it leaves, too. */
export interface Case {
  readonly text: string;
  readonly params?: Readonly<Record<string, unknown>>;
  readonly offset?: number;
  readonly maxResults?: number;
  /** How far apart two numbers may be. By default, one part in a million. */
  readonly tolerance?: number;
  /** Both must refuse it. Without this, a query that both refuse is taken for a mistake in the suite. */
  readonly refused?: true;
  /** Leaves `hitCount` out of the comparison, since Infinispan does not count the groups that Lucene made. */
  readonly uncounted?: true;
  /** Asks Infinispan's unindexed cache after all, in a subject that `needsIndex`. */
  readonly withoutIndex?: true;
}

export function asCase(given: string | Case): Case {
  return typeof given === 'string' ? { text: given } : given;
}

/** Tells a case from all others. */
export function titleOf({ text, params, offset, maxResults }: Case): string {
  const options = JSON.stringify({ params, offset, maxResults });
  return options === '{}' ? text : `${text} ${options}`;
}

/** Puts the same words before each text. */
export function each(start: string, cases: readonly (string | Case)[], shared: Partial<Case> = {}): Case[] {
  return cases.map(asCase).map((one) => ({ ...shared, ...one, text: `${start} ${one.text}`.trim() }));
}
