/** Turns methods × settings × seeds into checked jobs, so that a typo in the last costs no training. */
import { TunebookError } from "../../base/errors.ts";
import { BOOLEAN, checked, checkKeys, whole } from "../../base/options.ts";
import { isRecord } from "../../base/schemas.ts";
import { sum } from "../../base/statistics.ts";
import type { Dataset } from "../../data/dataset.ts";
import { loadData } from "../../data/load.ts";
import { describeMethod, resolveMethod } from "../../methods/resolve.ts";
import { checkModelOptions } from "../../models/options.ts";
import { PRECISION } from "../../train/precision.ts";
import { readFor } from "../../train/reading.ts";
import { count } from "../../train/settings.ts";
import { checkOneLength, evaluationPace, readStopping, stepsInEpochs } from "../../train/stopping.ts";
import type { JobSettings } from "./job.ts";
import type { Grid, SweepJob, SweepMethod, SweepSettings } from "./records.ts";

/** The jobs of a sweep, and the data that they share. */
export interface SweepJobs {
  data: Dataset;
  jobs: { settings: JobSettings; shown: SweepJob }[];
}

const RUN_KEYS = [
  "model",
  "data",
  "steps",
  "epochs",
  "keepBest",
  "earlyStopping",
  "options",
  "modelOptions",
  "dataOptions",
  "evaluateEvery",
  "precision",
  "backend",
];
const KEYS = [...RUN_KEYS, "methods", "grid", "seeds", "server", "name", "overwrite", "detach", "attempts"];
const METHOD_KEYS = ["method", "label", "steps", "options", "grid"];

/** More than this is a slip, and would fill the memory before it filled the queue. */
const MOST_JOBS = 10_000;

/** The most attempts that a job may ask for. */
export const MOST_ATTEMPTS = 100;

function checkServerSettings({ server, name, overwrite, detach, attempts, backend }: SweepSettings): void {
  if (name !== undefined && (typeof name !== "string" || !/^[\w-]{1,64}$/.test(name))) {
    throw new TunebookError(
      `Cannot name a sweep ${JSON.stringify(name)}: use up to 64 letters, digits, - and _`,
    );
  }
  for (const [key, value] of Object.entries({ overwrite, detach })) checked(key, BOOLEAN, value ?? false);
  if (attempts !== undefined) checked("attempts", whole(3, "", { min: 1, max: MOST_ATTEMPTS }), attempts);
  if (server === undefined && detach) {
    throw new TunebookError("Cannot detach from a local sweep: name a server");
  }
  if (server !== undefined && backend !== undefined) {
    throw new TunebookError("Cannot choose the backend of a sweep on a server: give each worker --backend");
  }
}

function checkGrid(grid: Grid = {}, options: object = {}): void {
  if (!isRecord(grid) || !isRecord(options)) {
    throw new TunebookError(`"grid" and "options" must be objects, such as { rank: [4, 8] } and { rank: 4 }`);
  }
  for (const [key, values] of Object.entries(grid)) {
    if (!Array.isArray(values) || values.length === 0) {
      throw new TunebookError(`Cannot sweep "${key}": give it a list of at least one value`);
    }
    if (Object.hasOwn(options, key)) {
      throw new TunebookError(`Cannot both set and sweep "${key}": keep it in the options or in the grid`);
    }
  }
}

function combinations(grid: Grid): Record<string, unknown>[] {
  return Object.entries(grid).reduce<Record<string, unknown>[]>(
    (found, [key, values]) =>
      found.flatMap((setting) => values.map((value) => ({ ...setting, [key]: value }))),
    [{}],
  );
}

/** Each method with the shared options and grid that apply to it folded in. */
function methodsOf({ methods, grid = {}, options = {}, steps, epochs }: SweepSettings): SweepMethod[] {
  if (!Array.isArray(methods) || methods.length === 0) {
    throw new TunebookError(`Cannot sweep nothing: give "methods" as a list such as ["lora", "bora"]`);
  }
  checkGrid(grid, { ...options, ...steps !== undefined && { steps }, ...epochs !== undefined && { epochs } });
  checkOneLength({ steps: steps ?? grid.steps, epochs: epochs ?? grid.epochs });
  const entries = methods.map((entry) => isRecord(entry) ? entry : { method: entry }) as SweepMethod[];
  const known = entries.map(({ method }) => Object.keys(describeMethod(method).options));
  checkKeys("option", options, known.flat());
  checkKeys("option in the grid,", grid, [...known.flat(), "steps", "epochs"]);
  return entries.map((entry, i) => {
    checkKeys("setting of a method,", entry, METHOD_KEYS);
    const fixed = { ...entry.options, ...entry.steps !== undefined && { steps: entry.steps } };
    checkGrid(entry.grid, fixed);
    const inherited = <T>(shared: Record<string, T>): Record<string, T> =>
      Object.fromEntries(
        Object.entries(shared).filter(([key]) =>
          [...known[i], "steps", "epochs"].includes(key) && !((key === "epochs" ? "steps" : key) in fixed)
        ),
      );
    const twins = entries.filter(({ method }) => method === entry.method).length > 1;
    return {
      method: entry.method,
      label: String(entry.label ?? labelOf(entry.method, twins ? fixed : {})),
      steps: entry.steps ?? steps,
      options: { ...inherited(options), ...entry.options },
      grid: { ...inherited(grid), ...entry.grid },
    };
  });
}

/** A method and its setting in words, such as "lora rank=4". */
export function labelOf(method: string, setting: Record<string, unknown>): string {
  return [method, ...Object.entries(setting).map(([key, value]) => `${key}=${value}`)].join(" ");
}

/** Checks the settings and reads the data. */
export async function expandSweep(sweep: SweepSettings): Promise<SweepJobs> {
  checkKeys("sweep setting", sweep, KEYS);
  checkServerSettings(sweep);
  const { modelOptions = {}, seeds = [0] } = sweep,
    methods = methodsOf(sweep),
    stopping = readStopping(sweep);
  if (!Array.isArray(seeds) || seeds.length === 0) {
    throw new TunebookError(`Cannot sweep without a seed: give "seeds" as a list such as [0, 1, 2]`);
  }
  const size = ({ grid }: SweepMethod): number =>
    Object.values(grid!).reduce((n, { length }) => n * length, 1);
  const total = seeds.length * sum(methods, (method) => size(method));
  if (total > MOST_JOBS) {
    throw new TunebookError(`Cannot sweep ${total} jobs at once: keep to ${MOST_JOBS}, with a smaller grid`);
  }
  const precision = checked("precision", PRECISION, sweep.precision ?? "auto");
  const { data, model } = await readFor(sweep, loadData);
  checkModelOptions(model, modelOptions);
  const jobs = methods.flatMap((entry) =>
    combinations(entry.grid!).flatMap((point) => {
      const { steps: swept, epochs = sweep.epochs, ...chosen } = point;
      const { name, values, steps: usual } = resolveMethod(entry.method, { ...entry.options, ...chosen });
      const steps = count(
        "steps",
        swept ?? entry.steps ??
          (epochs === undefined ? usual : stepsInEpochs(epochs, data, values, stopping)),
      );
      const evaluateEvery = count("evaluateEvery", evaluationPace(sweep.evaluateEvery, 0, steps, stopping));
      const setting = Object.fromEntries(
        Object.keys(point).map((
          key,
        ) => [key, key === "steps" ? steps : key === "epochs" ? Number(epochs) : values[key]]),
      );
      const label = labelOf(entry.label!, setting);
      return seeds.map((given): SweepJobs["jobs"][number] => {
        const seed = count("seed", given);
        return {
          settings: {
            method: name,
            options: values,
            steps,
            seed,
            evaluateEvery,
            precision,
            model,
            modelOptions,
            ...stopping,
          },
          shown: {
            method: entry.label!,
            setting,
            label,
            seed,
            status: "waiting",
            step: 0,
            plannedSteps: steps,
          },
        };
      });
    })
  );
  const twice = [...Map.groupBy(jobs, ({ shown }) => `"${shown.label}" with seed ${shown.seed}`)]
    .find(([, same]) => same.length > 1);
  if (twice) {
    throw new TunebookError(`The sweep holds ${twice[0]} twice: drop the repeat, or give each a label`);
  }
  return { jobs, data };
}
