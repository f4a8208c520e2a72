/** Going on from an earlier run. Whatever is said again must be what that run had. */
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../base/errors.ts";
import { resolveMethod } from "../methods/resolve.ts";
import { anchorModelOptions } from "./origin.ts";
import { baseFor } from "./pin.ts";
import type { Run } from "./run.ts";
import { sameData } from "./same_data.ts";
import { digestsOf } from "./saving/digests.ts";
import { checkBase } from "./saving/load.ts";
import { checkSettingKeys, count, type DataReader, type RunConfig, type RunSettings } from "./settings.ts";
import { checkOneLength, evaluationPace, readStopping, stepsInEpochs } from "./stopping.ts";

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

/** The config that takes `earlier` further. Only its length, its patience and the pace of evaluation may change. */
export async function configureResumed(
  earlier: Run,
  given: Partial<RunSettings>,
  read: DataReader,
): Promise<RunConfig> {
  const { model, data: _data, dataOptions: _options, backend: _backend, ...rest } = given;
  const {
    options,
    modelOptions = {},
    steps: total,
    epochs,
    earlyStopping,
    keepBest,
    evaluateEvery,
    precision,
    ...fixed
  } = rest;
  const saved = earlier.config;
  checkSettingKeys(given, Object.keys(saved.options));
  checkOneLength(given);
  const stopping = readStopping({ keepBest, earlyStopping });
  checkSame({ keepBest: stopping.keepBest ?? keepBest }, { keepBest: saved.keepBest ?? false });
  checkSame({ ...fixed, precision: precision === "auto" ? undefined : precision }, saved);
  checkSame(await anchorModelOptions(modelOptions), saved.modelOptions);
  checkSame(
    resolveMethod(saved.method, { ...saved.options, ...options }, saved.definitions?.rows).values,
    saved.options,
  );
  const { data, origin } = await sameData(saved, given, read);
  const steps = epochs === undefined
    ? total ?? earlier.plannedSteps
    : stepsInEpochs(epochs, data, saved.options, saved);
  if (count("steps", steps) < earlier.steps) {
    throw new TunebookError(
      `Cannot resume to step ${steps}: the run has already taken ${earlier.steps}; "steps" is the total`,
    );
  }
  const config: RunConfig = {
    ...saved,
    ...stopping,
    data,
    origin,
    steps: count("steps", steps),
    evaluateEvery: count(
      "evaluateEvery",
      evaluationPace(evaluateEvery ?? saved.evaluateEvery, 0, steps, saved),
    ),
    model: await baseFor(model, saved),
  };
  if (config.model !== saved.model) await checkBase(config, earlier.model, (await digestsOf(saved)).model);
  return config;
}
