import { each, type Message, type Subject } from '../subject.ts';

const schema = `
syntax = "proto3";
package accounts;
import "common-java-types.proto";

/** @Indexed */
message Account {
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional int32 id = 1;
  /** @Keyword(normalizer = "lowercase", sortable = true, projectable = true, aggregable = true) */
  optional string owner = 2;
  /** @Keyword(indexNullAs = "none", sortable = true, projectable = true) */
  optional string branch = 3;
  /** @Basic(indexNullAs = "-1", sortable = true, projectable = true) */
  optional int32 level = 4;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  int32 visits = 5;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  org.infinispan.protostream.commons.BigInteger points = 6;
  /** @Decimal(decimalScale = 2, sortable = true, projectable = true) */
  org.infinispan.protostream.commons.BigDecimal balance = 7;
  /** @Keyword(name = "nick") */
  optional string nickname = 8;
  /** @Basic(searchable = false) */
  optional int32 hidden = 9;
}`;

const OWNERS = ['Ann', 'ann', 'BOB', 'bea', 'Cy', undefined];
const BALANCES = ['2.200', '2.204', '2.205', '2.196', '-2.205', undefined];

const values = OWNERS.map(
  (owner, id): Message => ({
    _type: 'accounts.Account',
    id,
    owner,
    branch: ['north', undefined, 'none', 'east', undefined, 'west'][id],
    level: [3, undefined, -1, -5, 0, undefined][id],
    visits: [undefined, 0, 1, 2, undefined, 3][id],
    points: id < 5 ? BigInt(300 * id - 300) : undefined,
    balance: BALANCES[id],
    nickname: owner,
    hidden: id,
  }),
);

const cases = [
  ...each('FROM accounts.Account WHERE', [
    ...[
      "= 'ann'",
      "= 'ANN'",
      "!= 'ANN'",
      "IN ('Bob', 'CY')",
      "> 'B'",
      "BETWEEN 'B' AND 'C'",
      "LIKE 'B%'",
      "LIKE 'b%'",
    ].map((test) => `owner ${test}`),
    ...['IS NULL', 'IS NOT NULL', "= 'none'", "!= 'none'", "> 'n'", "LIKE 'no%'"].map((test) => `branch ${test}`),
    ...['IS NULL', '= -1', '< 0'].map((test) => `level ${test}`),
    ...['= 0', '< 2', 'IS NULL', 'IS NOT NULL'].map((test) => `visits ${test}`),
    ...['> 9', '= 300', '< 0', 'BETWEEN 0 AND 600', 'IS NULL'].map((test) => `points ${test}`),
    ...['= 2.2', '= 2.204', '= 2.21', '= -2.21', '> 2.2', '>= 2.204', '< 2.2'].map((test) => `balance ${test}`),
    "nick = 'Ann'",
    "nickname = 'Ann'",
    'hidden = 1',
    ...each('', ["owner = 'bob'", 'level <= -1', 'points > 300'], { withoutIndex: true }),
  ]),
  ...['owner', 'branch', 'level', 'visits', 'points', 'balance'].flatMap((field) => [
    `SELECT id, ${field} FROM accounts.Account`,
    `FROM accounts.Account WHERE id < 5 ORDER BY ${field}, id`,
  ]),
  'SELECT owner, COUNT(id) FROM accounts.Account WHERE id < 5 GROUP BY owner',
  'SELECT MIN(owner), COUNT(branch), SUM(level) FROM accounts.Account',
];

function twosComplement(digits: unknown): Buffer {
  const whole = Number(`${digits}`.replace('.', ''));
  return Buffer.from([whole >> 8, whole]);
}

export const accounts: Subject = {
  name: 'accounts',
  schema,
  values,
  needsIndex: true,
  spelledOut: ({ points, balance, ...rest }) => ({
    ...rest,
    points: points === undefined ? undefined : { bytes: twosComplement(points) },
    balance: balance && { unscaledValue: twosComplement(balance), scale: 3 },
  }),
  cases,
};
