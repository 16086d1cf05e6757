import { each, type Message, type Subject } from '../subject.ts';

const schema = `
syntax = "proto2";
package teams;

message Player {
  /** @Keyword */
  optional string color = 1;
  /** @Basic */
  optional int32 number = 2;
}

message League {
  /** @Keyword(projectable = true, sortable = true) */
  optional string country = 1;
}

/** @Indexed */
message TeamKey {
  /** @Keyword(projectable = true, sortable = true) */
  optional string zone = 1;
  /** @Basic(projectable = true, sortable = true) */
  optional int32 seat = 2;
  /** @Embedded */
  optional League league = 3;
}

/** @Indexed(keyEntity = "teams.TeamKey") */
message Team {
  /** @Basic(sortable = true, projectable = true) */
  required int32 id = 1;
  /** @Embedded(structure = NESTED) */
  repeated Player players = 2;
  /** @Embedded(structure = FLATTENED) */
  repeated Player reserves = 3;
}`;

const player = (color: string | undefined, number: number | undefined) => ({ color, number });
const SQUADS = [
  [player('red', 7), player('blue', 9)],
  [player('red', 9), player('blue', 7)],
  [player('red', 7)],
  [player('green', 1), player('green', 20)],
  [player('red', undefined), player(undefined, 7)],
  undefined,
];

const values = SQUADS.map((players, id): Message => ({ _type: 'teams.Team', id, players, reserves: players }));

const joins = [
  "FROM teams.Team t WHERE t.players.color = 'red' AND t.players.number = 7",
  "FROM teams.Team t WHERE t.reserves.color = 'red' AND t.reserves.number = 7",
  "FROM teams.Team t JOIN t.reserves p WHERE p.color = 'red' AND p.number = 7",
  "FROM teams.Team t JOIN t.players p JOIN t.players q WHERE p.color = 'red' AND p.number = 7 AND q.color = 'blue'",
  "SELECT t.id FROM teams.Team t JOIN t.players p WHERE p.color = 'green'",
  'FROM teams.Team t JOIN t.players p',
  ...each('FROM teams.Team t JOIN t.players p WHERE', [
    "p.color = 'red'",
    "p.color = 'red' AND p.number = 7",
    "p.color = 'red' AND p.number > 7",
    "p.color = 'red' AND p.number != 7",
    "p.color != 'red'",
    'p.number > 5 AND p.number < 8',
    "p.color = 'green' OR p.number = 9",
    "(p.color = 'red' AND p.number = 7) OR (p.color = 'blue' AND p.number = 7)",
    "p.color = 'red' AND (p.number = 7 OR p.number = 1)",
    "p.color = 'red' AND p.number = 7 AND t.id > 0",
    "p.color = 'red' AND p.number IN (7, 8)",
    "p.color = 'red' AND p.number BETWEEN 6 AND 8",
    "p.color LIKE 'r%' AND p.number = 7",
    'p.color IS NULL AND p.number = 7',
    { text: 'p.color = :c AND p.number = :n', params: { c: 'blue', n: 7 } },
  ]),
];

const keys = [
  "FROM teams.Team t WHERE t.key.zone = 'z1'",
  "FROM teams.Team t WHERE t.key.seat > 20 AND t.players.color = 'red'",
  "FROM teams.Team t WHERE t.key.league.country = 'it'",
  "SELECT t.key.seat, t.id FROM teams.Team t WHERE t.key.zone = 'z0'",
  'FROM teams.Team t ORDER BY t.key.zone DESC, t.key.seat',
  { text: 'FROM teams.Team t WHERE t.key.row = 1', refused: true } as const,
];

export const teams: Subject = {
  name: 'teams',
  schema,
  values,
  keyOf: ({ id }) => ({
    _type: 'teams.TeamKey',
    zone: `z${id % 2}`,
    seat: 10 * id,
    league: { country: id < 2 ? 'it' : 'fr' },
  }),
  needsIndex: true,
  cases: [...joins, ...keys],
};
