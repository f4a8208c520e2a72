/** Turns a name such as "agzo+lora" and a user's options into the parts of a method. */
import { lookUp, TunebookError } from "../base/errors.ts";
import { choice, type Option, type Options, readOptions, real, whole } from "../base/options.ts";
import { METHODS } from "./catalogue.ts";
import type { Combination, Slots } from "./core/entry.ts";
import { type ObjectiveName, OBJECTIVES } from "./core/objective.ts";
import type { Adaptation, Estimator, Optimizer, Schedule } from "./core/parts.ts";
import { inTurn } from "./core/plug_in.ts";
import type { Rows } from "./registry.ts";

/** The options that every method has. */
export interface CommonOptions {
  learningRate: number;
  batchSize: number;
  warmupSteps: number;
  decay: "constant" | "linear" | "cosine";
  /** Plain backpropagation alone has it. */
  gradientAccumulation?: number;
  /** Forward-only methods alone have it. */
  objective?: ObjectiveName;
}

/** Their descriptions. */
export const COMMON_OPTIONS: Options<CommonOptions> = {
  learningRate: real(1e-3, "The size η of a step", { min: 0 }),
  batchSize: whole(16, "The examples in a batch", { min: 1 }),
  warmupSteps: whole(0, "The steps over which the rate rises from zero", { min: 0 }),
  decay: choice(["constant", "linear", "cosine"], "How the rate falls to zero over the planned steps"),
};

const FORWARD_ONLY: Options<Required<Pick<CommonOptions, "objective">>> = {
  objective: choice(OBJECTIVES, "What the probes measure: the loss, or a metric, which needs no gradient"),
};

const SLOTS: Record<keyof Slots, string> = {
  trains: "what is trained",
  gradient: "how the gradient is obtained",
  step: "how the step is taken",
  schedule: "the order of the steps",
};
const SLOT_NAMES = Object.keys(SLOTS) as (keyof Slots)[];

/** A method before its options are given. */
export interface MethodDescription {
  name: string;
  /** The parts of the name. */
  words: string[];
  combination: Combination;
  /** The rows that it was looked up among. */
  rows: Rows;
  /** Those of its own rows that a user defined. */
  defined: Rows;
  /** Every option, with this combination's default. */
  options: Record<string, Option<unknown>>;
  /** The steps of a run unless the user says otherwise. */
  steps: number;
}

/** A method ready to start. */
export interface Method extends MethodDescription {
  values: CommonOptions & Record<string, unknown>;
  adapt: Adaptation;
  estimate: Estimator;
  optimizer: Optimizer;
  schedule: Schedule;
}

function fillSlots(name: string, named: string[], rows: Rows): Combination {
  const chosen: Partial<Record<keyof Slots, string>> = {};
  for (const word of named) {
    const entry = lookUp("method", word, rows);
    for (const slot of SLOT_NAMES.filter((slot) => entry[slot])) {
      if (chosen[slot]) {
        throw new TunebookError(
          `Cannot use "${name}": "${chosen[slot]}" and "${word}" both decide ${SLOTS[slot]}; keep one`,
        );
      }
      chosen[slot] = word;
    }
  }
  const [plugIn, another] = named.filter((word) => rows[word].plugIn);
  if (another) {
    throw new TunebookError(`Cannot use "${name}": "${plugIn}" and "${another}" are both plug-ins; keep one`);
  }
  const filled = Object.assign({}, ...named.map((word) => rows[word].prefers), chosen) as typeof chosen;
  const { trains = "full", gradient = "backprop", schedule = "descent" } = filled;
  const adapter = rows[trains].adapter ?? false, forwardOnly = rows[gradient].forwardOnly ?? false;
  // Moments would cost a forward-only method the memory that it exists to save.
  return {
    trains,
    gradient,
    step: filled.step ?? (forwardOnly ? "sgd" : "adamw"),
    schedule,
    adapter,
    forwardOnly,
    ...plugIn && { plugIn },
  };
}

/** All parts read one set of options. Built-in rows share a name on purpose, and a user's would by accident. */
function checkOptionNames(name: string, members: readonly string[], rows: Rows): void {
  const namesOf = (member: string): string[] =>
    [...SLOT_NAMES, "plugIn" as const].flatMap((slot) => Object.keys(rows[member][slot]?.options ?? {}));
  const common = ["steps", ...Object.keys({ ...COMMON_OPTIONS, ...FORWARD_ONLY })];
  for (const member of members.filter((member) => rows[member].version !== undefined)) {
    for (const key of namesOf(member)) {
      const other = members.find((other) => other !== member && namesOf(other).includes(key));
      if (!other && !common.includes(key)) continue;
      throw new TunebookError(
        other
          ? `Cannot use "${name}": "${member}" and "${other}" both have the option "${key}"; rename that of "${member}"`
          : `Cannot use "${name}": the option "${key}" is common to methods; rename it, or set it in "defaults"`,
      );
    }
  }
}

/** Works out a method's parts and options, or says why the name makes no method. `pinned` rows come before the registry's. */
export function describeMethod(name: string, pinned: Rows = {}): MethodDescription {
  if (typeof name !== "string") {
    throw new TunebookError(`Cannot train without a method: name one, such as "lora"`);
  }
  const words = name.split("+").map((word) => word.trim()), rows = { ...METHODS.rows, ...pinned };
  const combination = fillSlots(name, words, rows);
  const plugIns = combination.plugIn ? [combination.plugIn] : [];
  const members = [
    ...new Set([combination.trains, ...plugIns, ...SLOT_NAMES.map((slot) => combination[slot])]),
  ];
  for (const member of members) {
    const reason = rows[member].refuses?.(combination);
    if (reason) throw new TunebookError(`Cannot use "${name}": ${reason}`);
  }
  checkOptionNames(name, members, rows);
  const specs: MethodDescription["options"] = Object.assign(
    {},
    COMMON_OPTIONS,
    combination.forwardOnly ? FORWARD_ONLY : {},
    ...SLOT_NAMES.map((slot) => rows[combination[slot]][slot]!.options),
    ...plugIns.map((plugIn) => rows[plugIn].plugIn!.options),
  );
  // Later slots know more of the whole, so their defaults win.
  const defaults = Object.assign({}, ...members.map((member) => rows[member].defaults?.(combination)));
  Object.assign(defaults, ...members.map((member) => rows[member].overrides?.(combination)));
  const options = Object.entries(specs).map((
    [key, spec],
  ) => [key, { ...spec, default: defaults[key] ?? spec.default }]);
  return {
    name,
    words,
    combination,
    rows,
    defined: Object.fromEntries(
      members.map((member) => [member, rows[member]] as const).filter(([, row]) => row.version !== undefined),
    ),
    options: Object.fromEntries(options),
    steps: defaults.steps ?? (combination.forwardOnly ? 600 : 200),
  };
}

/** Checks the user's options and makes the method's parts. */
export function resolveMethod(
  name: string,
  given: Readonly<Record<string, unknown>> = {},
  pinned?: Rows,
): Method {
  const described = describeMethod(name, pinned), { rows } = described;
  const misplaced = ["gradientCheckpointing", "gradientAccumulation"].find((key) =>
    given[key] !== undefined && !(key in described.options)
  );
  if (misplaced) {
    throw new TunebookError(
      `Cannot use "${misplaced}" with ${name}: it is an option of plain backpropagation, which ` +
        `${described.combination.gradient} replaces; lower "batchSize" to save memory`,
    );
  }
  const values = readOptions(name, described.options, given) as Method["values"];
  const { trains, gradient, step, schedule } = described.combination, { objective = "loss" } = values;
  if (rows[gradient].perExample && objective !== "loss" && objective !== "accuracy") {
    throw new TunebookError(
      `Cannot use "${name}" with the objective "${objective}": ${gradient} needs a value for each example, ` +
        `and that is one for the whole batch; use "loss" or "accuracy"`,
    );
  }
  const adapt = rows[trains].trains!.create(values), { plugIn } = described.combination;
  return {
    ...described,
    values,
    adapt: plugIn ? inTurn(adapt, rows[plugIn].plugIn!.create(values)) : adapt,
    estimate: rows[gradient].gradient!.create(values),
    optimizer: rows[step].step!.create(values),
    schedule: rows[schedule].schedule!.create(values),
  };
}

/** The learning rate of step `index`, from 0. */
export function rateAt(
  { learningRate, warmupSteps, decay }: CommonOptions,
  index: number,
  plannedSteps: number,
): number {
  if (index < warmupSteps) return learningRate * (index + 1) / (warmupSteps + 1);
  const done = (index - warmupSteps) / (plannedSteps - warmupSteps);
  return learningRate * { constant: 1, linear: 1 - done, cosine: (1 + Math.cos(Math.PI * done)) / 2 }[decay];
}
