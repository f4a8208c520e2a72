/** Keeps a run with the code that made it, where its method is a user's own. */
import { TunebookError } from "../base/errors.ts";
import { METHODS } from "../methods/catalogue.ts";
import type { Optimizer } from "../methods/core/parts.ts";
import { adapterSketch, sameSketch, type Sketch, stepSketch } from "../methods/define/behaviour.ts";
import type { Rows } from "../methods/registry.ts";
import { describeMethod } from "../methods/resolve.ts";
import type { Model } from "../models/model.ts";
import type { Parameter } from "../models/parameter.ts";

/**
 * What a run holds of the defined methods in it.
 *
 * @internal
 */
export interface Definitions {
  /** As they were when the run began. */
  rows: Rows;
  /** What their functions computed then. Each is filled in when it is first measured. */
  sketches: { adapter?: Sketch; step?: Sketch };
}

/** The same in `run.json`. */
export interface SavedDefinitions {
  versions: Record<string, string>;
  sketches: Definitions["sketches"];
}

/** What is saved in place of the code. */
export function savedDefinitions({ rows, sketches }: Definitions): SavedDefinitions {
  const versions = Object.entries(rows).map(([name, { version }]) => [name, version!]);
  return { versions: Object.fromEntries(versions), sketches };
}

/** The code of a saved run, which must have been defined again. */
export function findDefinitions(folder: string, { versions, sketches }: SavedDefinitions): Definitions {
  const rows = Object.entries(versions).map(([name, version]) => {
    const row = Object.hasOwn(METHODS.rows, name) ? METHODS.rows[name] : undefined;
    if (row?.version === version) return [name, row];
    const opening = `Cannot open the run in "${folder}": its method ${JSON.stringify(name)}`;
    throw new TunebookError(
      row?.version === undefined
        ? `${opening} was made by defineMethod, and a saved run holds no code. Open it with loadRun in a ` +
          "script or notebook that has run that definition"
        : `${opening} has other code than when the run was saved. Run the earlier definition or, if this ` +
          `one computes the same, add version: ${JSON.stringify(version)} to it`,
    );
  });
  return { rows: Object.fromEntries(rows), sketches };
}

function checkSketch({ rows, sketches }: Definitions, part: "adapter" | "step", found?: Sketch): void {
  if (!sketches[part] && found) sketches[part] = found;
  if (!sketches[part] || sameSketch(sketches[part], found)) return;
  const name = Object.keys(rows).find((name) => rows[name][part === "step" ? part : "trains"]);
  throw new TunebookError(
    `Cannot use the run: the ${part} of "${name}" no longer computes what it did. Restore the values and ` +
      `functions that it reads from outside its definition${
        part === "step" ? ", and use no unseeded noise" : ", and draw fixed tensors from noise or sharedNoise"
      }`,
  );
}

/** Refuses adapters that would give a run's trained values another meaning. */
export async function checkAdapters(definitions: Definitions | undefined, model: Model): Promise<void> {
  if (definitions) checkSketch(definitions, "adapter", await adapterSketch(model));
}

/** Refuses a step other than the one that a run has been taking. */
export async function checkStep(
  definitions: Definitions | undefined,
  optimizer: Optimizer,
  trainable: readonly Parameter[],
): Promise<void> {
  if (definitions) checkSketch(definitions, "step", await stepSketch(optimizer, trainable));
}

/** Refuses to name a user's method to another process. `others` is such as "workers". */
export function checkBuiltIn(method: string, others: string, fix: string): void {
  const [name] = Object.keys(describeMethod(method).defined);
  if (name === undefined) return;
  throw new TunebookError(
    `Cannot send the method "${name}" to ${others}, since it is code from defineMethod: ${fix}`,
  );
}
