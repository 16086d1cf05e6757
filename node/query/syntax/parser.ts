import type { IToken } from 'chevrotain';
import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { ConditionGrammar } from './condition-grammar.ts';
import { diagnose, notInDelete } from './diagnosis.ts';
import { excessive, invalid } from './refusals.ts';
import * as t from './tokens.ts';
import type { Join, Ordering, Path, Selection, Statement } from './tree.ts';

/** The top layer of Ickle's grammar: statements and their clauses. */
export class IckleParser extends ConditionGrammar {
  constructor() {
    super();
    this.performSelfAnalysis();
  }

  parse(text: string): Statement {
    if (text.length > limits.queryLength) {
      throw new LimitExceededError(
        `The query has ${text.length} characters; the limit is ${limits.queryLength}. Pass long values as parameters.`,
      );
    }
    const tokens = t.tokenize(text);
    this.begin(tokens);
    const statement = this.statement();
    const [error] = this.errors;
    if (error) throw diagnose(tokens, error.token, error.message);
    return statement;
  }

  private readonly statement = this.RULE('statement', (): Statement => {
    const explain = this.OPTION(() => this.CONSUME(t.Explain)) !== undefined;
    const action = this.OPTION1(() => this.CONSUME(t.Delete)) ? 'delete' : 'select';
    const onlyInSelect = (clause: string, keyword: IToken): void =>
      this.ACTION(() => {
        if (action === 'delete') throw notInDelete(clause, keyword);
      });
    const projection = this.OPTION2(() => {
      onlyInSelect('a SELECT list', this.CONSUME(t.Select));
      return this.SUBRULE(this.projection);
    });
    this.CONSUME(t.From);
    const from = this.SUBRULE(this.path);
    const alias = this.OPTION3({ GATE: () => !this.ahead.startsJoin(), DEF: () => this.SUBRULE(this.declaredAlias) });
    const joins: Join[] = [];
    this.MANY(() => {
      this.OPTION4(() => this.CONSUME(t.Inner));
      const keyword = this.CONSUME(t.Join);
      onlyInSelect('JOIN', keyword);
      if (joins.push(this.SUBRULE(this.join)) > limits.queryDepth) {
        throw excessive(`The query has more than ${limits.queryDepth} joins`, t.placeOf(keyword), ' Split it.');
      }
    });
    const where = this.OPTION5(() => {
      this.CONSUME(t.Where);
      return this.SUBRULE(this.condition);
    });
    const groupBy: Path[] = [];
    this.OPTION6(() => {
      onlyInSelect('GROUP BY', this.CONSUME(t.Group));
      this.CONSUME(t.By);
      this.AT_LEAST_ONE_SEP(this.list(() => groupBy.push(this.SUBRULE(this.grouping))));
    });
    const having = this.OPTION7(() => {
      const keyword = this.CONSUME(t.Having);
      this.ACTION(() => {
        if (groupBy.length === 0) throw invalid('HAVING needs GROUP BY', t.placeOf(keyword), ' Use WHERE to filter.');
      });
      return this.SUBRULE1(this.condition);
    });
    const orderBy: Ordering[] = [];
    this.OPTION8(() => {
      onlyInSelect('ORDER BY', this.CONSUME(t.Order));
      this.CONSUME1(t.By);
      this.AT_LEAST_ONE_SEP1(this.list(() => orderBy.push(this.SUBRULE(this.ordering))));
    });
    const { distinct = false, select = [] } = projection ?? {};
    return { action, explain, distinct, select, from, alias, joins, where, groupBy, having, orderBy };
  });

  private readonly projection = this.RULE('projection', (): Pick<Statement, 'distinct' | 'select'> => {
    const distinct = this.OPTION({ GATE: () => this.ahead.distinctIsKeyword(), DEF: () => this.CONSUME(t.Distinct) });
    const select: Selection[] = [];
    this.OR({
      ERR_MSG: 'a field to select',
      DEF: [
        { ALT: () => this.CONSUME(t.Star) },
        { ALT: () => this.AT_LEAST_ONE_SEP(this.list(() => select.push(this.SUBRULE(this.selection)))) },
      ],
    });
    return { distinct: distinct !== undefined, select };
  });

  private readonly selection = this.RULE('selection', (): Selection => {
    const expression = this.OR({
      ERR_MSG: 'a field to select',
      DEF: [{ GATE: () => !this.ahead.startsFromClause(1), ALT: () => this.SUBRULE(this.expression) }],
    });
    return { expression, alias: this.OPTION(() => this.SUBRULE(this.alias)) };
  });

  private readonly join = this.RULE('join', (): Join => {
    const path = this.SUBRULE(this.path);
    const alias = this.OR({
      ERR_MSG: 'an alias for the joined field',
      DEF: [{ GATE: () => !this.ahead.startsJoin(), ALT: () => this.SUBRULE(this.declaredAlias) }],
    });
    return { path, alias };
  });

  private readonly declaredAlias = this.RULE('declaredAlias', (): string =>
    this.OR([{ ALT: () => this.SUBRULE(this.alias) }, { ALT: () => t.nameOf(this.CONSUME(t.Identifier)) }]),
  );

  private readonly alias = this.RULE('alias', (): string => {
    this.CONSUME(t.As);
    return t.nameOf(this.CONSUME(t.Name));
  });

  private readonly grouping = this.RULE('grouping', (): Path => {
    const expression = this.SUBRULE(this.expression);
    return this.ACTION(() => {
      if (expression.kind === 'path') return expression;
      const found = expression.kind === 'aggregation' ? 'aggregates' : 'functions';
      throw invalid(`GROUP BY takes fields, not ${found}`, expression.place);
    });
  });

  private readonly ordering = this.RULE('ordering', (): Ordering => {
    const expression = this.SUBRULE(this.expression);
    const direction = this.OPTION(() =>
      this.OR([{ ALT: () => this.CONSUME(t.Asc) }, { ALT: () => this.CONSUME(t.Desc) }]),
    );
    return { expression, descending: direction?.tokenType === t.Desc };
  });
}
