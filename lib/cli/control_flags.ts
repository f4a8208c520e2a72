/** The usual controls of training, which `tune` and `sweep` share. */
import { TunebookError } from "../base/errors.ts";
import type { RunSettings } from "../train/settings.ts";
import type { Arguments } from "./command.ts";
import { defined, numeric } from "./data_flags.ts";

export const CONTROL_FLAGS = {
  epochs: { type: "string", value: "N", help: "Passes over the training rows, in place of --steps" },
  "batch-size": { type: "whole", min: 1, help: "The examples in a batch (the method's own number)" },
  lr: { type: "string", value: "RATE", help: "The learning rate (the method's own)" },
  "keep-best": { type: "boolean", help: "Keep the step with the lowest loss on validation rows" },
  "early-stopping": {
    type: "whole",
    min: 1,
    help: "Stop after N evaluations without a better step, and keep the best",
  },
  "dry-run": { type: "boolean", help: "Say what was understood of the data, and do not train" },
} as const;

type Flags = Arguments<typeof CONTROL_FLAGS>["flags"];

/** The items of `--set`, with those that `--lr` and `--batch-size` stand for. */
export function withControls(set: string[], flags: Flags): string[] {
  const given = [["lr", "learningRate"], ["batch-size", "batchSize"]] as const;
  return [
    ...set,
    ...given.filter(([flag]) => flags[flag] !== undefined).map(([flag, option]) => {
      if (!set.some((item) => usualName(item).startsWith(`${option}=`))) return `${option}=${flags[flag]}`;
      throw new TunebookError(`--${flag} and --set ${option} are both given: keep one`);
    }),
  ].map(usualName);
}

/** A `[METHOD.]KEY=VALUE` whose key may be `lr`, or in the snake case of other libraries. */
export function usualName(item: string): string {
  return item.replace(
    /[\w-]+(?=\s*=)/,
    (key) =>
      key === "lr" ? "learningRate" : key.replace(/[_-](\w)/g, (_, letter: string) => letter.toUpperCase()),
  );
}

export function controls(flags: Flags): Pick<RunSettings, "epochs" | "keepBest" | "earlyStopping"> {
  return defined({
    epochs: flags.epochs === undefined ? undefined : numeric(flags.epochs),
    keepBest: flags["keep-best"] || undefined,
    earlyStopping: flags["early-stopping"],
  });
}
