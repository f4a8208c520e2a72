/** What a search on a service has reached, as plain JSON: it is the result, the checkpoint and the way to go on. */
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../../base/errors.ts";
import type { Memory } from "../../methods/zo_pog/search.ts";
import type { Prompt, PromptService } from "../../methods/zo_pog/service.ts";

/** A finished or stopped search for a prompt. It survives `JSON.stringify`, so any file or store can keep it. */
export interface PromptRun {
  method: string;
  seed: number;
  /** The options it ran with, defaults filled in. */
  options: Record<string, unknown>;
  /** The prompt after the last whole step. */
  prompt: Prompt;
  steps: number;
  /** Every query that was sent, those that failed included. */
  queries: number;
  /** The mean loss of each step's own queries, which costs no extra one. */
  history: { step: number; loss: number; queries: number }[];
  /** What `resume` needs. Its contents are not part of the supported interface. */
  checkpoint: Checkpoint;
}

interface Checkpoint {
  format: 1;
  /** Of the examples, and of what the service says of itself. */
  digests: { examples: string; service: string };
  memory: Record<string, number[]>;
  /** What the unfinished step has already paid for. */
  answers: (number[] | null)[];
}

/** A query or a step failed. Nothing is lost: `run` has every whole step, and the answers that the last one got. */
export class PromptError extends TunebookError {
  constructor(readonly run: PromptRun, cause: unknown) {
    const message = cause instanceof Error ? cause.message : String(cause);
    super(`${run.method} stopped at step ${run.steps + 1}. ${message}`, { cause });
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

/** Refuses what is not a run, or is the run of another problem. */
export function checkResumable(run: PromptRun, digests: Checkpoint["digests"]): void {
  const { checkpoint, history, steps, queries } = run ?? {};
  const whole = checkpoint?.format === 1 && Array.isArray(history) && history.length === steps &&
    Number.isSafeInteger(queries) && queries >= 0 && run.options instanceof Object &&
    Array.isArray(checkpoint.answers) &&
    checkpoint.answers.every((losses) => losses === null || areFinite(losses));
  if (!whole) throw damaged();
  if (isDeepStrictEqual(checkpoint.digests, digests)) return;
  throw new TunebookError(
    checkpoint.digests?.examples === digests.examples
      ? `Cannot resume on this service: its "vocabulary", "offsets" or "wholeBatch" has changed; keep them as they were`
      : "Cannot resume on other examples: give the run's own, in the same order",
  );
}

/** A run's memory, checked to be shaped like a fresh one. */
export function memoryOf({ checkpoint: { memory } }: PromptRun, fresh: Memory): Memory {
  return Object.fromEntries(
    Object.entries(fresh).map(([name, { length }]) => {
      if (!areFinite(memory?.[name]) || memory[name].length !== length) throw damaged();
      return [name, Float64Array.from(memory[name])];
    }),
  );
}
