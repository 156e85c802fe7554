// Turns a format string into a function. Whatever is wrong with it is found here, before any mail is touched.
import { FUNCTIONS, type Value } from './functions.ts';
import { Machine, type ScannedMessage, type Surroundings } from './machine.ts';
import { type Conditional, type Expression, type Field, type Node, parseFormat } from './syntax.ts';

type Step = (machine: Machine) => unknown;
type Evaluate = (machine: Machine) => Value;

const NO_FIELD: Field = { width: 0, fill: ' ' };

/** What the function gives ends with a newline. */
export function compileFormat(source: string, surroundings: Surroundings): (message: ScannedMessage) => string {
  const run = sequence(parseFormat(source, (name) => lookUp(name).takes === 'literal'));
  return (message) => {
    const machine = new Machine(message, surroundings);
    run(machine);
    const { text } = machine.output;
    return text.endsWith('\n') ? text : `${text}\n`;
  };
}

function lookUp(name: string) {
  const definition = FUNCTIONS.get(name);
  if (!definition) throw new Error(`the format function (${name}) is not supported`);
  return definition;
}

function sequence(nodes: readonly Node[]): Step {
  const steps = nodes.map((node): Step => {
    if (node.kind === 'literal') return ({ output }) => output.literal(node.text);
    if (node.kind === 'conditional') return conditional(node);
    const evaluate = stored(node.expression, node.field);
    return (machine) => {
      const value = evaluate(machine);
      if (typeof value === 'string') machine.output.string(value, node.field);
      else if (typeof value === 'number') machine.output.number(value, node.field);
    };
  });
  return (machine) => {
    for (const step of steps) step(machine);
  };
}

function conditional({ branches }: Conditional): Step {
  const compiled = branches.map(({ test, body }) => ({
    holds: test ? condition(test) : () => true,
    run: sequence(body),
  }));
  return (machine) => compiled.find(({ holds }) => holds(machine))?.run(machine);
}

function condition(test: Expression): (machine: Machine) => boolean {
  const keepsNum = test.kind === 'call' && lookUp(test.name).keepsNum;
  const evaluate = keepsNum ? computed(test, NO_FIELD) : stored(test, NO_FIELD);
  return (machine) => {
    const value = evaluate(machine);
    if (typeof value === 'string') machine.num = Number(value !== '');
    return Boolean(value ?? machine.num);
  };
}

/** Evaluates, and leaves the value in its register. */
function stored(expression: Expression, field: Field): Evaluate {
  const evaluate = computed(expression, field);
  return (machine) => {
    const value = evaluate(machine);
    if (typeof value === 'string') machine.str = value;
    else if (value !== undefined) machine.num = Number(value);
    return value;
  };
}

function computed(expression: Expression, field: Field): Evaluate {
  const { name } = expression;
  if (expression.kind === 'component') return (machine) => machine.component(name);
  const { takes, run, choices } = lookUp(name);
  const { argument } = expression;
  if (choices && !(argument?.kind === 'literal' && choices.includes(argument.text.toLowerCase()))) {
    throw new Error(`bad format: (${name}) takes one of ${choices.join(', ')}`);
  }
  if (takes === 'component') {
    if (argument?.kind !== 'component') throw new Error(`bad format: (${name}) needs a {component}`);
    return (machine) => run(machine, argument.name, field);
  }
  if (argument === undefined || argument.kind === 'literal')
    return (machine) => run(machine, argument?.text ?? '', field);
  if (takes === 'nothing') throw new Error(`bad format: (${name}) takes no argument`);
  const before = argument.kind === 'conditional' ? conditional(argument) : stored(argument, NO_FIELD);
  return (machine) => {
    before(machine);
    return run(machine, '', field);
  };
}
