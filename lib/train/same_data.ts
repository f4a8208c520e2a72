/** Reads a run's data again, and checks that it is what the run was trained on. */
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../base/errors.ts";
import { fingerprint } from "../data/load.ts";
import { dataOrigin } from "./origin.ts";
import type { DataReader, RunConfig, RunSettings } from "./settings.ts";

/** `purpose` is what an error says cannot be done. */
export async function sameData(
  config: RunConfig,
  { data: given, dataOptions }: Partial<RunSettings>,
  read: DataReader,
  purpose = "resume",
): Promise<Pick<RunConfig, "data" | "origin">> {
  if (given === undefined && dataOptions === undefined && config.data.train.length > 0) return config;
  const source = given ?? config.origin?.source;
  if (source === undefined) {
    throw new TunebookError(
      `Cannot ${purpose}: the run's rows were made in code, so pass them again as "data"`,
    );
  }
  const alreadySplit = typeof source === "object" && "task" in source;
  const options = { ...alreadySplit && config.origin?.source ? {} : config.origin?.options, ...dataOptions };
  const data = await read(source, options), { format, system, scale, classWeights } = config.data;
  if (fingerprint(data) !== (config.digests?.data ?? fingerprint(config.data))) {
    throw new TunebookError(
      `Cannot ${purpose} on "${data.name}": its rows, labels or split differ from those the run was trained on; ` +
        "use the same data and data options, or start a new run in another folder",
    );
  }
  const changed = dataOptions?.classWeights && !isDeepStrictEqual(data.classWeights, classWeights)
    ? "classWeights"
    : dataOptions?.chatTemplate !== undefined && format && data.format !== format && "chatTemplate";
  if (changed) {
    throw new TunebookError(
      `Cannot resume with "${changed}" changed: keep what the run had, or start a new run in another folder`,
    );
  }
  // How the examples are written and scored is the run's own, however they would be today.
  const origin = await dataOrigin(source, {
    ...options,
    ...config.origin?.options.edition && { edition: 1 },
  });
  return { data: { ...data, format, system, scale, classWeights }, origin };
}
