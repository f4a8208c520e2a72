/** `run.json`, as docs/saved-runs.md describes it. */
import * as v from "valibot";
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../../base/errors.ts";
import {
  firstFault,
  isRecord,
  listOf,
  NATURAL,
  RECORD,
  recordOf,
  type Schema,
  TEXT,
  withFields,
} from "../../base/schemas.ts";
import { TASK_KINDS } from "../../data/dataset.ts";
import { readJson } from "../../models/files/json.ts";
import type { Task } from "../../models/model.ts";
import type { SavedDefinitions } from "../definitions.ts";
import type { DataOrigin } from "../origin.ts";
import type { EvaluationRecord, RunSummary, StepRecord } from "../records.ts";
import type { RunConfig } from "../settings.ts";

export const MANIFEST = "run.json";
export const FORMAT = "tunebook-run";
export const VERSION = 2;

/** The files of tensors, whose names end in a digest of their contents. */
export const TENSOR_FILE = /^(trained|state)-[0-9a-f]{16}\.safetensors$/;

/** One safetensors file, and all that must be in it. */
export interface TensorList {
  file: string;
  tensors: Record<string, { shape: number[]; sha256: string }>;
}

/** All of a saved run but its tensors. */
export interface Manifest {
  format: typeof FORMAT;
  version: 1 | typeof VERSION;
  /** `source` is absent for a model made in code. `relative` leads from the run's folder to a model on disk. */
  model: { name: string; sha256: string; source?: string; relative?: string };
  data: DataOrigin & { sha256: string };
  task: Task;
  settings: Omit<RunConfig, "model" | "data" | "origin" | "digests" | "modelName" | "definitions">;
  /** Present if the method is a user's own. */
  definitions?: SavedDefinitions;
  summary: RunSummary;
  trained: TensorList;
  state: TensorList & { values: Record<string, unknown> };
  /** Where training goes on from, if `trained` and `state` are those of an earlier and better step. */
  latest?: Pick<Manifest, "trained" | "state">;
  evaluations: readonly EvaluationRecord[];
  history: readonly StepRecord[];
}

/** The key of an object that stands for a number that JSON lacks. */
const NUMBER = "$number";

/** The text of a manifest. NaN, the infinities and −0 survive it. */
export function encodeManifest(manifest: Manifest): string {
  const exact = (key: string, value: unknown): unknown => {
    if (Object.is(value, -0)) return { [NUMBER]: "-0" };
    if (typeof value === "number" && !Number.isFinite(value)) return { [NUMBER]: String(value) };
    if (
      typeof value === "function" || value instanceof Map || value instanceof Set || ArrayBuffer.isView(value)
    ) {
      throw new TunebookError(
        `Cannot save "${key}": it must be plain JSON, or a tensor in the method's state`,
      );
    }
    return value;
  };
  const fields = Object.entries(manifest).map(([key, value]) => {
    const text = Array.isArray(value)
      ? `[${value.map((row) => `\n  ${JSON.stringify(row, exact)}`).join(",")}\n]`
      : JSON.stringify(value, exact, 2);
    return `  "${key}": ${text.replaceAll("\n", "\n  ")}`;
  });
  return `{\n${fields.join(",\n")}\n}\n`;
}

function revive(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(revive);
  if (!isRecord(value)) return value;
  if (["NaN", "Infinity", "-Infinity", "-0"].includes(value[NUMBER] as string)) return Number(value[NUMBER]);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, revive(member)]));
}

/** NaN is a number here: a run that was never evaluated has it as its loss. */
const NUMERIC: Schema = v.custom((value) => typeof value === "number", "a number");
const DIGEST = v.pipe(TEXT, v.regex(/^[0-9a-f]{64}$/, "a SHA-256 digest"));
const SCORES = v.pipe(withFields({ loss: NUMERIC }), recordOf(NUMERIC));
const COLUMN = v.optional(TEXT);
const COLUMNS = v.optional(listOf(TEXT));
const COST = { forwardPasses: NATURAL, backwardPasses: NATURAL, seconds: NUMERIC };
const TENSORS = {
  file: v.pipe(TEXT, v.regex(TENSOR_FILE, "the name of a tensor file")),
  tensors: recordOf(withFields({ shape: listOf(NATURAL), sha256: DIGEST })),
};
const SNAPSHOT = { trained: withFields(TENSORS), state: withFields({ ...TENSORS, values: RECORD }) };
const INTERVAL = v.optional(withFields({ metric: TEXT, low: NUMERIC, high: NUMERIC }));
const DATA_SOURCE = v.lazy((value) =>
  isRecord(value) ? withFields({ train: TEXT, test: v.optional(TEXT) }) : TEXT
);
const TASK_SOURCES = withFields({
  tasks: v.lazy((value) => Array.isArray(value) ? listOf(DATA_SOURCE) : recordOf(DATA_SOURCE)),
});

const SCHEMA = withFields({
  version: v.picklist([1, VERSION], `1 or ${VERSION}`),
  model: withFields({ name: TEXT, sha256: DIGEST, source: v.optional(TEXT), relative: v.optional(TEXT) }),
  data: withFields({
    sha256: DIGEST,
    options: RECORD,
    source: v.optional(v.lazy((value) => isRecord(value) && "tasks" in value ? TASK_SOURCES : DATA_SOURCE)),
  }),
  task: withFields({
    name: TEXT,
    task: v.picklist(TASK_KINDS, "the name of a task"),
    labels: listOf(TEXT),
    descriptions: v.optional(listOf(TEXT)),
    prompt: v.optional(withFields({ template: TEXT, words: listOf(TEXT) })),
    shape: v.optional(listOf(NATURAL)),
    format: v.optional(v.picklist(["chat", "plain", "text"], "a format")),
    system: v.optional(TEXT),
    scale: v.optional(withFields({ mean: NUMERIC, spread: NUMERIC })),
    classWeights: v.optional(listOf(NUMERIC)),
    taskNames: v.optional(listOf(TEXT)),
    taskClasses: v.optional(listOf(withFields({ name: TEXT, labels: listOf(TEXT), choices: listOf(TEXT) }))),
    columns: v.optional(withFields({
      text: COLUMN,
      pair: COLUMN,
      label: COLUMN,
      completion: COLUMN,
      template: COLUMN,
      system: COLUMN,
      messages: COLUMN,
      tokens: COLUMN,
      image: COLUMN,
      context: COLUMNS,
      indicators: COLUMNS,
      choices: COLUMNS,
      values: COLUMNS,
    })),
  }),
  settings: withFields({
    method: TEXT,
    label: TEXT,
    options: RECORD,
    modelOptions: RECORD,
    steps: NATURAL,
    seed: NATURAL,
    evaluateEvery: NATURAL,
    keepBest: v.optional(v.boolean("true or false")),
    earlyStopping: v.optional(NATURAL),
    precision: v.optional(v.picklist(["float32", "bfloat16"], "a precision")),
  }),
  definitions: v.optional(withFields({ versions: recordOf(TEXT), sketches: recordOf(listOf(NUMERIC)) })),
  summary: withFields({
    ...COST,
    method: TEXT,
    model: TEXT,
    data: TEXT,
    backend: TEXT,
    seed: NATURAL,
    steps: NATURAL,
    plannedSteps: NATURAL,
    options: RECORD,
    trainable: NATURAL,
    examples: withFields({ train: NATURAL, test: NATURAL }),
    labels: listOf(TEXT),
    before: SCORES,
    after: SCORES,
    bestStep: v.optional(NATURAL),
    baseline: v.optional(withFields({ scores: recordOf(NUMERIC) })),
    interval: INTERVAL,
    warnings: v.optional(listOf(TEXT)),
    peakBytes: NUMERIC,
    memory: recordOf(NUMERIC),
    report: withFields({
      rows: NATURAL,
      truncated: NATURAL,
      dropped: recordOf(NATURAL),
      notes: listOf(TEXT),
    }),
  }),
  ...SNAPSHOT,
  latest: v.optional(withFields(SNAPSHOT)),
  evaluations: listOf(
    withFields({
      ...COST,
      step: NATURAL,
      scores: SCORES,
      validation: v.optional(SCORES),
      interval: INTERVAL,
    }),
  ),
  history: listOf(withFields({ ...COST, step: NATURAL, loss: NUMERIC })),
});

/** What the schema cannot see: parts that must agree. The step count is the run's position in its data. */
function disagreement({ history, summary, settings, task, latest }: Manifest): ReturnType<typeof firstFault> {
  if (history.length !== summary.steps || history.some(({ step }, i) => step !== i + 1)) {
    return ["history", `steps 1 to ${summary.steps}`];
  }
  if ((summary.bestStep ?? summary.steps) < summary.steps && !latest) return ["latest", "present"];
  if (settings.steps !== summary.plannedSteps) return ["settings.steps", `${summary.plannedSteps}`];
  const copies = [["settings", "seed"], ["settings", "options"], ["settings", "precision"], [
    "task",
    "labels",
  ]] as const;
  for (const [part, key] of copies) {
    const same = isDeepStrictEqual(Reflect.get({ settings, task }[part], key), summary[key]);
    if (!same) return [`${part}.${key}`, `the same as "summary.${key}"`];
  }
}

/** Reads and checks a manifest. */
export async function readManifest(path: string): Promise<Manifest> {
  const json = await readJson(path);
  if (json.format !== FORMAT) {
    throw new TunebookError(`"${path}" is not a Tunebook run: its "format" should be "${FORMAT}"`);
  }
  if (typeof json.version === "number" && json.version > VERSION) {
    throw new TunebookError(
      `"${path}" has format version ${json.version}, and this release reads up to ${VERSION}: update Tunebook`,
    );
  }
  const manifest = revive(json) as Manifest;
  const fault = firstFault(SCHEMA, manifest) ?? disagreement(manifest);
  if (!fault) return manifest;
  throw new TunebookError(
    `"${path}" is damaged (${JSON.stringify(fault[0])} should be ${fault[1]}): restore it from a copy`,
  );
}
