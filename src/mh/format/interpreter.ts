// Runs a parsed format on one message.
import type { Machine, Value } from './machine.ts';
import type { Field } from './output.ts';
import type { Conditional, Expression, Node } from './syntax.ts';

/** Adds the format's text to the machine's output. */
export function runFormat(nodes: readonly Node[], machine: Machine): void {
  for (const node of nodes) {
    if (node.kind === 'literal') {
      machine.output.literal(node.text);
    } else if (node.kind === 'conditional') {
      runConditional(node, machine);
    } else {
      const value = evaluate(node.expression, machine, node.field);
      machine.store(value);
      if (typeof value === 'string') machine.output.string(value, node.field);
      else if (typeof value === 'number') machine.output.number(value, node.field);
    }
  }
}

function runConditional({ branches }: Conditional, machine: Machine): void {
  const chosen = branches.find(({ test }) => test === undefined || holds(test, machine));
  if (chosen) runFormat(chosen.body, machine);
}

function holds(test: Expression, machine: Machine): boolean {
  const value = evaluate(test, machine);
  if (test.kind === 'component' || !test.definition.keepsNum) machine.store(value);
  if (typeof value === 'string') machine.num = Number(value !== '');
  return Boolean(value ?? machine.num);
}

function evaluate(expression: Expression, machine: Machine, field?: Field): Value {
  if (expression.kind === 'component') return machine.component(expression.name);
  const { definition, text, inner } = expression;
  if (inner?.kind === 'conditional') runConditional(inner, machine);
  else if (inner) machine.store(evaluate(inner, machine));
  return definition.run(machine, text, field);
}
