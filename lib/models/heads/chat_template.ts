/** Runs a chat template. It is someone else's program, so it gets plain values, and limits on its work and output. */
import { Environment, Interpreter, Template } from "@huggingface/jinja";
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import type { Message } from "../../data/dataset.ts";
import type { ChatFormat } from "../checkpoint.ts";

/** Writes a conversation as text. With `opening`, the start of the assistant's next turn follows it. */
export type Render = (messages: readonly Message[], opening: boolean) => string;

const MOST_SOURCE = 200_000;
const MOST_RANGE = 100_000;
const MOST_MILLISECONDS = 5000;
/** What a value may hold beyond a few copies of the conversation. */
const SPARE_LENGTH = 1_000_000;

/** The library keeps `evaluate`, through which every node passes, out of its types. */
const Evaluator = Interpreter as unknown as new (scope: unknown) => {
  evaluate(node: unknown, scope: unknown): { value: unknown };
  run(program: unknown): { value: unknown };
};

class LimitedInterpreter extends Evaluator {
  readonly #deadline = performance.now() + MOST_MILLISECONDS;
  #stepsLeft = 2_000_000;

  constructor(scope: unknown, readonly longest: number) {
    super(scope);
  }

  override evaluate(node: unknown, scope: unknown): { value: unknown } {
    if (this.#stepsLeft-- === 0 || performance.now() > this.#deadline) throw new Error("it runs too long");
    const result = super.evaluate(node, scope), { value } = result;
    if ((typeof value === "string" || Array.isArray(value)) && value.length > this.longest) {
      throw new Error("it writes too much");
    }
    return result;
  }
}

function range(first: number, last?: number, step = 1): number[] {
  const [start, stop] = last === undefined ? [0, first] : [first, last];
  const length = Math.max(0, Math.ceil((stop - start) / step));
  if (!(length <= MOST_RANGE)) throw new Error("it counts too far");
  return Array.from({ length }, (_, i) => start + i * step);
}

const GLOBALS = {
  true: true,
  false: false,
  none: null,
  True: true,
  False: false,
  None: null,
  tools: null,
  documents: null,
  range,
  raise_exception(message: string): never {
    throw new Error(message);
  },
  strftime_now: (format: string): string => new Template("{{ strftime_now(format) }}").render({ format }),
};

/** Compiles the template of the model called `name`. */
export function compileTemplate(name: string, { template, tokens }: ChatFormat): Render {
  const guarded = <T>(work: () => T): T => {
    try {
      return work();
    } catch (cause) {
      const reason = JSON.stringify(String((cause as Error).message).slice(0, 200));
      throw new TunebookError(
        `The chat template of "${name}" failed (${reason}): correct the conversation or the template`,
        { cause },
      );
    }
  };
  const program = guarded(() => {
    if (template.length > MOST_SOURCE) throw new Error("it is too long");
    return new Template(template).parsed;
  });
  return (turns, opening) =>
    guarded(() => {
      const messages = turns.map(({ role, content }) => ({ role, content }));
      const scope = new Environment();
      const values = { ...GLOBALS, ...tokens, messages, add_generation_prompt: opening };
      for (const [key, value] of Object.entries(values)) scope.set(key, value);
      const longest = SPARE_LENGTH + 4 * sum(messages, ({ content }) => content.length);
      return String(new LimitedInterpreter(scope, longest).run(program).value);
    });
}
