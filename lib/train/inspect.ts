import { TunebookError } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { useBackend } from "../gpu/backend.ts";
import { Model } from "../models/model.ts";
import { type Inspector, lookInside } from "./inspector.ts";
import { Run } from "./run.ts";
import { openSession } from "./session.ts";
import { configureRun, type RunSettings } from "./settings.ts";
import { restoreState, restoreWeights } from "./snapshot.ts";

/**
 * Lends `look` the model of a run, or the model that these settings would start from (by default with the method
 * "full"), and gives its result. The model and every tensor are then freed, but for the tensors that it returns.
 *
 * @example
 * ```ts
 * import { heatMap, inspect, tune } from "../../mod.ts";
 *
 * const run = await tune({ method: "lora", steps: 20 });
 * await inspect(run, async ({ layers, update }) => heatMap(await update(layers[0].name)));
 * ```
 */
export async function inspect<Result>(
  source: Run | Partial<RunSettings>,
  look: (inside: Inspector) => Result | Promise<Result>,
): Promise<Result> {
  if (!isRecord(source) || source instanceof Model || typeof look !== "function") {
    throw new TunebookError(
      'Cannot look inside: give a run or settings, and a function, as in inspect({ model: "minilm" }, ({ layers }) => layers)',
    );
  }
  const run = source instanceof Run ? source : undefined,
    settings = run ? {} : source as Partial<RunSettings>;
  const saving = ["resume", "out", "overwrite", "saveEvery"].find((key) => key in settings);
  if (saving) {
    throw new TunebookError(`Cannot use "${saving}" to look inside: give the run itself, from loadRun`);
  }
  const config = run?.config ?? await configureRun({ ...settings, method: settings.method ?? "full" });
  await useBackend(settings.backend);
  using session = await openSession(config);
  if (run) {
    restoreState(run.snapshot, session.state);
    restoreWeights(run.snapshot.trained, session.stepper.trainable);
  }
  return await lookInside(config, session, run?.steps ?? 0, look);
}
