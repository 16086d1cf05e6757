import { createHash } from 'node:crypto';
import { ambiguousLabels, claim, fieldNames, labelComment, pascalCase } from './names.ts';
import type { DecimalMark } from './numerals.ts';
import type { Note } from './rows.ts';
import type { Shape } from './shape.ts';

export interface Schema {
  readonly name: string;
  readonly text: string;
}

/** Writes the schema for rows of that shape. Scalars are `optional`, so that null stays apart from 0, false and ''. */
export function inferSchema(typeName: string, row: Shape, mark: DecimalMark, note: Note): Schema {
  function message(name: string, shape: Shape): string[] {
    const fields: string[] = [];
    const nested: string[] = [];
    const nestedNames = new Set<string>();
    const labels = [...shape.children.keys()];
    const ambiguous = ambiguousLabels(labels);
    let number = 0;
    for (const [label, field] of fieldNames(labels)) {
      const child = shape.children.get(label)!;
      const type = child.isMessage ? claim(pascalCase(field), nestedNames) : child.column.infer(mark, note);
      if (child.isMessage) nested.push('', ...message(type, child));
      if (ambiguous.has(label)) fields.push(`// ${labelComment(label)}`);
      fields.push(`${child.isRepeated ? 'repeated' : 'optional'} ${type} ${field} = ${++number};`);
    }
    return [`message ${name} {`, ...[...fields, ...nested].map((line) => line && `  ${line}`), '}'];
  }

  const dot = typeName.lastIndexOf('.');
  const packageLines = dot === -1 ? [] : [`package ${typeName.slice(0, dot)};`, ''];
  const text = ['syntax = "proto3";', '', ...packageLines, ...message(typeName.slice(dot + 1), row), ''].join('\n');
  // Registering replaces a schema of the same name. With the digest in it, two loads that race to define one type
  // cannot renumber each other's fields: the later one is refused for defining the type a second time.
  const digest = createHash('sha256').update(text).digest('hex').slice(0, 8);
  return { name: `${typeName}-${digest}.proto`, text };
}
