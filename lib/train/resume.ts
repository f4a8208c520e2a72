/** Going on from an earlier run. Whatever is said again must be what that run had. */
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../base/errors.ts";
import type { Dataset } from "../data/dataset.ts";
import { fingerprint } from "../data/load.ts";
import { resolveMethod } from "../methods/resolve.ts";
import { anchorModel, anchorModelOptions, dataOrigin } from "./origin.ts";
import type { Run } from "./run.ts";
import { digestsOf } from "./saving/digests.ts";
import { checkBase } from "./saving/load.ts";
import { checkSettingKeys, count, type DataReader, type RunConfig, type RunSettings } from "./settings.ts";

function checkSame(given: object, saved: object): void {
  for (const [key, value] of Object.entries(given)) {
    const before = Reflect.get(saved, key);
    if (value === undefined || isDeepStrictEqual(value, before)) continue;
    throw new TunebookError(
      `Cannot resume with "${key}" set to ${JSON.stringify(value)}: the run had ` +
        `${JSON.stringify(before) ?? "the default"}; keep that, or start a new run in another folder`,
    );
  }
}

async function sameData(
  { config }: Run,
  { data: given, dataOptions }: Partial<RunSettings>,
  read: DataReader,
): Promise<Pick<RunConfig, "data" | "origin">> {
  if (given === undefined && dataOptions === undefined && config.data.train.length > 0) return config;
  const source = given ?? config.origin?.source;
  if (source === undefined) {
    throw new TunebookError(`Cannot resume: the run's rows were made in code, so pass them again as "data"`);
  }
  const alreadySplit = typeof source === "object" && "task" in source;
  const options = { ...alreadySplit && config.origin?.source ? {} : config.origin?.options, ...dataOptions };
  const data: Dataset = await read(source, options);
  if (fingerprint(data) === (config.digests?.data ?? fingerprint(config.data))) {
    return { data, origin: await dataOrigin(source, options) };
  }
  throw new TunebookError(
    `Cannot resume on "${data.name}": its rows, labels or split differ from those the run was trained on; ` +
      "use the same data and data options, or start a new run in another folder",
  );
}

/** The config that takes `earlier` further. Only the total of steps and the pace of evaluation may change. */
export async function configureResumed(
  earlier: Run,
  given: Partial<RunSettings>,
  read: DataReader,
): Promise<RunConfig> {
  const { model, data: _data, dataOptions: _options, backend: _backend, ...rest } = given;
  const { options, modelOptions = {}, steps = earlier.plannedSteps, evaluateEvery, precision, ...fixed } =
    rest;
  const saved = earlier.config;
  checkSettingKeys(given, Object.keys(saved.options));
  checkSame({ ...fixed, precision: precision === "auto" ? undefined : precision }, saved);
  checkSame(await anchorModelOptions(modelOptions), saved.modelOptions);
  checkSame(
    resolveMethod(saved.method, { ...saved.options, ...options }, saved.definitions?.rows).values,
    saved.options,
  );
  if (count("steps", steps) < earlier.steps) {
    throw new TunebookError(
      `Cannot resume to step ${steps}: the run has already taken ${earlier.steps}; "steps" is the total`,
    );
  }
  const { data, origin } = await sameData(earlier, given, read);
  const config: RunConfig = {
    ...saved,
    data,
    origin,
    steps: count("steps", steps),
    evaluateEvery: count("evaluateEvery", evaluateEvery ?? saved.evaluateEvery),
    model: typeof model === "string" ? await anchorModel(model) : model ?? saved.model,
  };
  if (config.model !== saved.model) await checkBase(config, earlier.model, (await digestsOf(saved)).model);
  return config;
}
