/** What a search on a service has reached, as plain JSON: it is the result, the checkpoint and the way to go on. */
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../../base/errors.ts";
import type { Memory } from "../../methods/zo_pog/search.ts";
import type { Prompt, PromptService } from "../../methods/zo_pog/service.ts";

/** A finished or stopped search for a prompt. It survives `JSON.stringify`, so any file or store can keep it. */
export interface PromptRun {
  /** "zo-pog", "bbt" or "bdpl". */
  method: string;
  /** The seed of its batches and noise. */
  seed: number;
  /** The options it ran with, defaults filled in. */
  options: Record<string, unknown>;
  /** The prompt after the last whole step. */
  prompt: Prompt;
  /** The whole steps taken. */
  steps: number;
  /** Every query that was sent, those that failed included. */
  queries: number;
  /** The mean loss of each step's own queries, which costs no extra one. */
  history: { step: number; loss: number; queries: number }[];
  /** What `resume` needs. Its contents are not part of the supported interface. */
  checkpoint: unknown;
}

/** A run's `checkpoint`. */
export interface Checkpoint {
  format: 1;
  /** Of the examples, and of what the service says of itself. */
  digests: { examples: string; service: string };
  memory: Record<string, number[]>;
  /** What the unfinished step has already paid for. */
  answers: (number[] | null)[];
  /** The rate that it began with. Under a decay another budget would give another, and so other queries. */
  rate?: number;
}

/** A query or a step failed. Nothing is lost: `run` has every whole step, and the answers that the last one got. */
export class PromptError extends TunebookError {
  /** The run so far, to pass as `resume`. */
  readonly run: PromptRun;

  /** `cause` is what the service or the step threw. */
  constructor(run: PromptRun, cause: unknown) {
    const message = cause instanceof Error ? cause.message : String(cause);
    super(`${run.method} stopped at step ${run.steps + 1}, and is kept as this error's "run". ${message}`, {
      cause,
    });
    this.run = run;
    Object.defineProperty(this, "run", { enumerable: false });
  }
}

function digest(items: readonly unknown[]): string {
  const hash = createHash("sha256");
  for (const item of items) {
    try {
      hash.update(`${JSON.stringify(item)}\n`);
    } catch {
      hash.update("\n"); // what JSON cannot hold is only counted
    }
  }
  return hash.digest("hex");
}

/** What a run must be given again to go on. */
export function digestsOf<Item>(
  service: PromptService<Item>,
  examples: readonly Item[],
): Checkpoint["digests"] {
  const { vocabulary, offsets, wholeBatch } = service;
  return {
    examples: digest(examples),
    service: digest([vocabulary, offsets?.width, offsets?.deviation, Boolean(wholeBatch)]),
  };
}

const areFinite = (list: unknown): boolean => Array.isArray(list) && list.every(Number.isFinite);

function damaged(): TunebookError {
  return new TunebookError(
    `Cannot resume: "resume" is not a whole run of tunePrompt; pass one as it was returned`,
  );
}

/** A run's checkpoint. Refuses what is not a run, or is the run of another problem. */
export function checkpointOf(run: PromptRun, digests: Checkpoint["digests"], examples: number): Checkpoint {
  const { history, steps, queries, options } = run ?? {}, checkpoint = run?.checkpoint as Checkpoint;
  const whole = checkpoint?.format === 1 && Array.isArray(history) && history.length === steps &&
    Number.isSafeInteger(queries) && queries >= 0 && options instanceof Object &&
    Array.isArray(checkpoint.answers) && Number.isFinite(checkpoint.rate ?? 0);
  if (!whole) throw damaged();
  if (!isDeepStrictEqual(checkpoint.digests, digests)) {
    throw new TunebookError(
      checkpoint.digests?.examples === digests.examples
        ? `Cannot resume on this service: its "vocabulary", "offsets" or "wholeBatch" has changed; keep them as they were`
        : "Cannot resume on other examples: give the run's own, in the same order",
    );
  }
  const batch = Math.min(options.batchSize as number, examples);
  if (checkpoint.answers.every((losses) => losses === null || areFinite(losses) && losses.length === batch)) {
    return checkpoint;
  }
  throw damaged();
}

/** A run's memory, checked to be shaped like a fresh one. */
export function memoryOf({ memory }: Checkpoint, fresh: Memory): Memory {
  return Object.fromEntries(
    Object.entries(fresh).map(([name, { length }]) => {
      if (!areFinite(memory?.[name]) || memory[name].length !== length) throw damaged();
      return [name, Float64Array.from(memory[name])];
    }),
  );
}
