import { createHash } from "node:crypto";
import { checked, checkKeys, COUNT } from "../../base/options.ts";
import type { PlainOptions } from "../../base/plain_options.ts";
import { METHODS } from "../catalogue.ts";
import { describeMethod, resolveMethod } from "../resolve.ts";
import type { MethodDefinition } from "./definition.ts";
import { entryOf, FUNCTIONS } from "./entry.ts";

/** A digest of the functions' text, but for its spacing. */
function digestOf(definition: Partial<Record<typeof FUNCTIONS[number], unknown>>): string {
  const text = FUNCTIONS.map((field) => String(definition[field]).replace(/\s+/g, "")).join("\n");
  return createHash("sha256").update(text).digest("hex").slice(0, 12);
}

/**
 * Defines a method by what it trains, its gradient or its step, and returns its name. The name then works wherever
 * a built-in one does, also joined to others by "+". Defining it again replaces it; earlier runs keep their code.
 *
 * @example Sign-MeZO
 * ```ts
 * import { defineMethod, tune } from "../../../mod.ts";
 *
 * const method = defineMethod({
 *   name: "sign-mezo",
 *   options: { epsilon: 1e-3 },
 *   async gradient({ direction, loss, options: { epsilon } }) {
 *     const z = direction();
 *     return z.times(Math.sign(await loss(z, epsilon) - await loss(z, -epsilon)));
 *   },
 * });
 * await tune({ method: `${method}+lora`, steps: 100 });
 * ```
 */
export function defineMethod<
  const Declared extends PlainOptions = Record<never, never>,
  StateName extends string = never,
>(definition: MethodDefinition<Declared, StateName>): string {
  const entry = { ...entryOf(definition), version: definition.version ?? digestOf(definition) };
  const { name, defaults = {} } = definition;
  METHODS.add(name, entry, () => {
    const { options, steps } = describeMethod(name, { [name]: entry });
    checkKeys(`default of "${name}",`, defaults, ["steps", ...Object.keys(options)]);
    checked("steps", COUNT, steps);
    resolveMethod(name, {}, { [name]: entry });
  });
  return name;
}
