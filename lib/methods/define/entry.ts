/** Checks a definition, and makes of it a row of the kind that the catalogue has. */
import { checkKeys, type Option } from "../../base/options.ts";
import { type PlainOptions, plainOptions } from "../../base/plain_options.ts";
import { isRecord } from "../../base/schemas.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { zerothOrderRate } from "../core/directions.ts";
import type { Entry } from "../core/entry.ts";
import { valuesIn } from "../core/footprint.ts";
import type { Part } from "../core/parts.ts";
import { targetsOption } from "../core/targets.ts";
import { attachAdapters } from "./adapter.ts";
import type { MethodDefinition, OwnOptions, WeightInfo } from "./definition.ts";
import { estimateBy } from "./gradient.ts";
import { callNow, refuse } from "./guard.ts";
import { optimizerOf, stateShapes } from "./step.ts";

/** The fields of a definition that hold code. */
export const FUNCTIONS = ["trains", "adapter", "gradient", "state", "step"] as const;

const FIELD_TYPES = {
  name: "string",
  about: "string",
  version: "string",
  options: "object",
  defaults: "object",
  backpropagates: "boolean",
  ...Object.fromEntries(FUNCTIONS.map((field) => [field, "function"])),
};

/** The rate at which AdamW moves pretrained weights, where an adapter takes the common default. */
const OWN_WEIGHTS_RATE = 5e-5;

function checkFields(definition: MethodDefinition): void {
  if (!isRecord(definition) || typeof definition.name !== "string") {
    refuse("that definition", 'give an object with a name, as in defineMethod({ name: "mine", step })');
  }
  checkKeys("field of a method,", definition, Object.keys(FIELD_TYPES));
  const where = `the definition of "${definition.name}"`;
  for (const [field, type] of Object.entries(FIELD_TYPES)) {
    const value: unknown = Reflect.get(definition, field);
    const found = isRecord(value) || typeof value !== "object" ? typeof value : "other";
    if (value !== undefined && found !== type) refuse(where, `"${field}" must be of type ${type}`);
  }
  if (definition.state && !definition.step) refuse(where, '"state" is that of "step", which it lacks');
  if (definition.backpropagates && !definition.gradient) {
    refuse(
      where,
      '"backpropagates" describes "gradient", which it lacks; without one it backpropagates anyway',
    );
  }
  if (definition.adapter && definition.options?.targets !== undefined) {
    refuse(where, 'every adapter has the option "targets"; give its default in "defaults"');
  }
}

/** The model's own parameters that are trained. It reads no values, so the planner can call it. */
function ownWeights(
  { name: method, trains }: MethodDefinition,
  options: OwnOptions,
  model: Model,
): Parameter[] {
  const layers = new Map(model.sites.flatMap((site) => site.ownParameters.map((p) => [p, site] as const)));
  return model.parameters.filter((parameter) => {
    const { name, shape, role } = parameter, site = layers.get(parameter)!;
    if (!trains || role !== "embedding" && role !== "backbone") return role === "head";
    const info: WeightInfo = {
      name,
      shape: [...shape],
      kind: role === "embedding"
        ? role
        : site.kind === "linear" || site.kind === "norm"
        ? site.kind
        : "other",
      role: site instanceof Linear ? site.role : undefined,
    };
    const where = `"trains" of "${method}" for "${name}"`,
      answer = callNow(where, () => trains(info, options));
    return typeof answer === "boolean" ? answer : refuse(where, "return true or false");
  });
}

/** The row of a definition. */
export function entryOf<const Declared extends PlainOptions, StateName extends string>(
  given: MethodDefinition<Declared, StateName>,
): Entry {
  checkFields(given as MethodDefinition);
  const definition = { ...given } as MethodDefinition, defaults = { ...definition.defaults };
  const { name, about, trains, adapter, gradient, step, backpropagates } = definition;
  const declared: Record<string, Option<unknown>> = plainOptions(definition.options ?? {});
  const own = (values: Record<string, unknown>): OwnOptions =>
    Object.freeze(Object.fromEntries(Object.keys(declared).map((key) => [key, values[key]]))) as OwnOptions;
  const options = adapter ? { ...declared, targets: targetsOption(["default"]) } : declared;
  const partOf = <Made>(create: (options: OwnOptions, targets: string[]) => Made): Part<Made> => ({
    options,
    create: (values) => create(own(values), values.targets),
  });
  const forwardOnly = gradient !== undefined && !backpropagates;
  return {
    about: about ?? name,
    trains: (trains || adapter) && partOf((options, targets) => (model: Model, seed: number) => {
      const chosen = ownWeights(definition, options, model);
      if (!adapter) return chosen;
      return attachAdapters(definition, options, { model, targets, seed }).then((
        added,
      ) => [...added, ...chosen]);
    }),
    gradient: gradient && partOf((options) => (step) => estimateBy(definition, options, step)),
    step: step && partOf((options) => optimizerOf(definition, options)),
    adapter: adapter !== undefined && !trains,
    forwardOnly,
    probes: gradient !== undefined,
    defaults: (combination) => ({
      ...trains && { learningRate: OWN_WEIGHTS_RATE },
      ...forwardOnly && zerothOrderRate(combination),
      ...defaults,
    }),
    costs: {
      // An adapter's shapes come with its values, and a plan makes none.
      trains: adapter
        ? undefined
        : (values, { model }) => ({ own: ownWeights(definition, own(values), model) }),
      step: (values, trained) => ({
        stateBytes: 4 *
          valuesIn(
            trained.flatMap((shape) => stateShapes(definition, own(values), shape).map(([, kept]) => kept)),
          ),
      }),
    },
  };
}
