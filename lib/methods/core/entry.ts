import type { Costs } from "./footprint.ts";
import type { Adaptation, Estimator, Optimizer, Part, Schedule } from "./parts.ts";

/** The choices that make a method. */
export interface Slots {
  trains: Part<Adaptation>;
  gradient: Part<Estimator>;
  step: Part<Optimizer>;
  schedule: Part<Schedule>;
}

/** A whole method as its entries see it: the name of the entry in each slot, and what kind they are. */
export interface Combination extends Record<keyof Slots, string> {
  /** The entry, if any, that adds its weights to those of `trains`. */
  plugIn?: string;
  /** Only added weights, or the head, are trained. */
  adapter: boolean;
  /** The gradient comes from forward passes. */
  forwardOnly: boolean;
}

/**
 * One row of the catalogue. It fills one or more slots, and names joined by "+" fill different ones.
 *
 * @internal
 */
export interface Entry extends Partial<Slots> {
  about: string;
  /** The title of its paper. */
  paper?: string;
  /** Tells one definition of a user's method from another. A built-in row has none. */
  version?: string;
  /** Weights that it adds to whatever else is trained. Its `costs.trains` counts these alone. */
  plugIn?: Part<Adaptation>;
  adapter?: boolean;
  forwardOnly?: boolean;
  /** It takes finite differences as well as exact gradients. */
  probes?: boolean;
  /** Its estimator gives each example a derivative of its own, so a metric of the whole batch will not do. */
  perExample?: boolean;
  /** Its schedule keeps an adapter, and any new head, for each of several tasks. */
  perTask?: boolean;
  /** The entries for the slots that the user leaves open, where they are not the usual ones. */
  prefers?: Partial<Record<keyof Slots, string>>;
  /** Defaults that depend on the company it is in. Those of options that the method lacks are passed over. */
  defaults?(combination: Combination): Record<string, unknown>;
  /** Defaults that win over those of every other entry. */
  overrides?(combination: Combination): Record<string, unknown> | undefined;
  /** Why a combination is unsound, if it is. */
  refuses?(combination: Combination): string | undefined;
  /** What its parts cost, for the planner. */
  costs?: Costs;
}
