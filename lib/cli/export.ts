/** `deno task export`: writes a saved run in a format that other programs load. */
import { TunebookError, unknownName } from "../base/errors.ts";
import "../cells/device_warning.ts";
import "../cells/downloads.ts";
import { useBackend } from "../gpu/backend.ts";
import { stat } from "../models/files/disk.ts";
import { isGguf } from "../models/files/folder.ts";
import type { GgufOptions } from "../train/exchange/gguf.ts";
import type { MergedOptions } from "../train/exchange/merged.ts";
import { loadRun } from "../train/saving/load.ts";
import { runCommand } from "./command.ts";
import { enterUsersFolder, tell } from "./data_flags.ts";

/** The number types of each format. */
const FORMATS = new Map([["merged", ["float32", "float16", "bfloat16"]], ["peft", []], ["gguf", [
  "F16",
  "Q8_0",
]]]);

await runCommand({
  name: "export",
  summary: "Writes a saved run for transformers (merged), for peft, or for llama.cpp and Ollama (gguf).",
  flags: {
    from: { type: "string", value: "DIR", help: "The run's folder" },
    out: { type: "string", value: "PATH", help: "The folder or the .gguf file to write" },
    format: {
      type: "string",
      value: "F",
      help: "merged, peft or gguf (gguf if --out ends so, or else merged)",
    },
    type: {
      type: "string",
      value: "T",
      help: "For gguf, F16 or Q8_0 (F16); for merged, float32, float16 or bfloat16 (the base's)",
    },
    overwrite: { type: "boolean", help: "Replace what is at --out" },
    model: { type: "string", value: "M", help: "The base model, if it has moved" },
    "task-name": { type: "string", value: "NAME", help: "The task to merge, after training on several" },
  },
}, async ({ flags }) => {
  enterUsersFolder();
  const { from, out, overwrite, model, "task-name": taskName } = flags;
  if (!from) throw new TunebookError("No run is named: add --from DIR, the folder that tune --out wrote");
  if (!out) throw new TunebookError("No place is named: add --out DIR, or --out FILE.gguf");
  const format = flags.format ?? (isGguf(out) ? "gguf" : "merged"), types = FORMATS.get(format);
  if (!types) throw unknownName("format", format, FORMATS.keys());
  if (format === "peft" && (flags.type || taskName)) {
    throw new TunebookError("--type and --task-name do not apply to peft: leave them out");
  }
  const type = types.find((type) => type.toLowerCase() === flags.type?.toLowerCase());
  if (flags.type && !type) {
    throw new TunebookError(
      `--type for ${format} needs one of ${types.join(", ")}, not ${JSON.stringify(flags.type)}`,
    );
  }
  if (!overwrite && (await stat(out))?.isFile) {
    throw new TunebookError(`Cannot write to "${out}": it exists; choose another name, or add --overwrite`);
  }
  const run = await loadRun(from, { model });
  await useBackend("cpu"); // which keeps weights in their file's format
  if (run.steps < run.plannedSteps) tell(`The run stopped at step ${run.steps} of ${run.plannedSteps}`);
  if (format === "peft") await run.savePeft(out, { overwrite });
  else if (format === "gguf") {
    await run.saveGguf(out, { overwrite, taskName, type: type as GgufOptions["type"] });
  } else await run.saveMerged(out, { overwrite, taskName, dtype: type as MergedOptions["dtype"] });
  tell(`Wrote ${out}`);
});
