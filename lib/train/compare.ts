import { TunebookError, unknownName } from "../base/errors.ts";
import { loadData } from "../data/load.ts";
import { planMethod } from "../methods/resolve.ts";
import type { Progress } from "./records.ts";
import type { Run } from "./run.ts";
import { type Plan, planRun, type TuneSettings } from "./settings.ts";
import { trainPlan } from "./train.ts";

/** One side of a comparison, where it needs more than a name. */
export type Contender = Pick<TuneSettings, "method" | "label" | "steps" | "options">;

/** Several methods on one model and one split. Each shared option goes to the methods that have it. */
export interface CompareSettings extends Omit<TuneSettings, "method" | "label"> {
  methods: (string | Contender)[];
  /** Each method runs once for each. By default only `seed`. */
  seeds?: number[];
}

/** How a caller follows and stops a comparison. */
export interface CompareObserver {
  /** Aborting ends the run in progress and starts no other. */
  signal?: AbortSignal;
  /** Called with every run, those not yet started included. */
  onProgress?(runs: Progress[]): void;
}

/** The checked plan of every run, so that a typo in the last costs no training. */
export async function planComparison(settings: CompareSettings): Promise<Plan[]> {
  const { methods, seeds = [settings.seed ?? 0], options = {}, ...shared } = settings;
  if (!Array.isArray(methods) || methods.length === 0 || !Array.isArray(seeds) || seeds.length === 0) {
    throw new TunebookError(
      `Cannot compare nothing: give "methods" as a list such as ["lora", "mezo"], and at least one seed`,
    );
  }
  const contenders = methods.map((method): Contender => typeof method === "string" ? { method } : method);
  const known = contenders.map(({ method }) => Object.keys(planMethod(method).options));
  const typo = Object.keys(options).find((key) => !known.flat().includes(key));
  if (typo !== undefined) throw unknownName("option", typo, known.flat());

  const data = await loadData(shared.data ?? "reviews", shared.dataOptions), plans: Plan[] = [];
  for (const [i, contender] of contenders.entries()) {
    const own = {
      ...Object.fromEntries(Object.entries(options).filter(([key]) => known[i].includes(key))),
      ...contender.options,
    };
    // Runs that share a label are drawn as seeds of one method, so different settings need different labels.
    const twins = contenders.filter(({ method }) => method === contender.method).length > 1;
    const detail = Object.entries({ ...contender.options }).map(([key, value]) => ` ${key}=${value}`).join(
      "",
    );
    const label = contender.label ?? contender.method + (twins ? detail : "");
    for (const seed of seeds) {
      plans.push(
        await planRun({ ...shared, ...contender, options: own, label, seed, data, dataOptions: undefined }),
      );
    }
  }
  return plans;
}

/** Trains each method in turn, with no display. */
export async function trainAll(
  settings: CompareSettings,
  { signal, onProgress }: CompareObserver = {},
): Promise<Run[]> {
  const plans = await planComparison(settings), runs: Run[] = [];
  const all = plans.map(({ label, seed, steps }): Progress => ({
    method: label,
    seed,
    plannedSteps: steps,
    history: [],
    evaluations: [],
  }));
  for (const [i, plan] of plans.entries()) {
    if (signal?.aborted) break;
    runs.push(
      await trainPlan(plan, settings.backend, {
        signal,
        onProgress: (progress) => onProgress?.(all.with(i, all[i] = progress)),
      }),
    );
  }
  return runs;
}
