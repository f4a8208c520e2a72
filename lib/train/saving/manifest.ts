/** `run.json`, as docs/saved-runs.md describes it. */
import { isDeepStrictEqual } from "node:util";
import { TunebookError } from "../../base/errors.ts";
import { isObject, readJson } from "../../models/files/json.ts";
import type { Task } from "../../models/model.ts";
import type { DataOrigin } from "../origin.ts";
import type { EvaluationRecord, RunSummary, StepRecord } from "../records.ts";
import type { Plan } from "../settings.ts";

export const MANIFEST = "run.json";
export const FORMAT = "tunebook-run";
export const VERSION = 1;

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
  version: typeof VERSION;
  /** `source` is absent for a model made in code. `relative` leads from the run's folder to a model on disk. */
  model: { name: string; sha256: string; source?: string; relative?: string };
  data: DataOrigin & { sha256: string };
  task: Task;
  settings: Omit<Plan, "model" | "data" | "origin" | "digests" | "modelName">;
  summary: RunSummary;
  trained: TensorList;
  state: TensorList & { values: Record<string, unknown> };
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
  if (!isObject(value)) return value;
  if (["NaN", "Infinity", "-Infinity", "-0"].includes(value[NUMBER] as string)) return Number(value[NUMBER]);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, revive(member)]));
}

/** Returns the path of the first fault in a value and what belongs there, or nothing. */
type Check = (value: unknown, path: string) => [path: string, wanted: string] | undefined;

const is = (wanted: string, holds: (value: unknown) => boolean): Check => (value, path) =>
  holds(value) ? undefined : [path, wanted];
const matches = (wanted: string, pattern: RegExp): Check =>
  is(wanted, (value) => typeof value === "string" && pattern.test(value));
const optional = (check: Check): Check => (value, path) =>
  value === undefined ? undefined : check(value, path);
const fields = (checks: Record<string, Check>): Check => (value, path) =>
  isObject(value)
    ? Object.entries(checks).map(([key, check]) => check(value[key], `${path}.${key}`)).find(Boolean)
    : [path, "an object"];
const each = (kind: Check, check: Check): Check => (value, path) =>
  kind(value, path) ??
    Object.entries(value as object).map(([key, member]) => check(member, `${path}.${key}`)).find(Boolean);

const text = is("text", (value) => typeof value === "string");
const number = is("a number", (value) => typeof value === "number");
const whole = is("a whole number", (value) => Number.isSafeInteger(value) && value as number >= 0);
const object = is("an object", isObject);
const digest = matches("a SHA-256 digest", /^[0-9a-f]{64}$/);
const listOf = (check: Check): Check => each(is("a list", Array.isArray), check);
const scores: Check = (value, path) =>
  fields({ loss: number })(value, path) ?? each(object, number)(value, path);
const column = optional(text), columns = optional(listOf(text));
const COST = { forwardPasses: whole, backwardPasses: whole, seconds: number };
const TENSORS = {
  file: matches("the name of a tensor file", TENSOR_FILE),
  tensors: each(object, fields({ shape: listOf(whole), sha256: digest })),
};

const dataSource: Check = (value, path) =>
  (isObject(value) ? fields({ train: text, test: optional(text) }) : text)(value, path);
const taskSources: Check = (value, path) =>
  (Array.isArray(value) ? listOf(dataSource) : each(object, dataSource))(value, path);

const SCHEMA = fields({
  model: fields({ name: text, sha256: digest, source: optional(text), relative: optional(text) }),
  data: fields({
    sha256: digest,
    options: object,
    source: optional((value, path) =>
      (isObject(value) && "tasks" in value ? fields({ tasks: taskSources }) : dataSource)(value, path)
    ),
  }),
  task: fields({
    name: text,
    task: matches("the name of a task", /^(classification|choice|regression|language)$/),
    labels: listOf(text),
    descriptions: optional(listOf(text)),
    prompt: optional(fields({ template: text, words: listOf(text) })),
    shape: optional(listOf(whole)),
    taskNames: optional(listOf(text)),
    taskClasses: optional(listOf(fields({ name: text, labels: listOf(text), choices: listOf(text) }))),
    columns: optional(fields({
      text: column,
      pair: column,
      label: column,
      completion: column,
      template: column,
      choices: columns,
      values: columns,
    })),
  }),
  settings: fields({
    method: text,
    label: text,
    options: object,
    modelOptions: object,
    steps: whole,
    seed: whole,
    evaluateEvery: whole,
  }),
  summary: fields({
    ...COST,
    method: text,
    model: text,
    data: text,
    backend: text,
    seed: whole,
    steps: whole,
    plannedSteps: whole,
    options: object,
    trainable: whole,
    examples: fields({ train: whole, test: whole }),
    labels: listOf(text),
    before: scores,
    after: scores,
    peakBytes: number,
    memory: each(object, number),
    report: fields({ rows: whole, truncated: whole, dropped: each(object, whole), notes: listOf(text) }),
  }),
  trained: fields(TENSORS),
  state: fields({ ...TENSORS, values: object }),
  evaluations: listOf(fields({ ...COST, step: whole, scores })),
  history: listOf(fields({ ...COST, step: whole, loss: number })),
});

/** What the schema cannot see: parts that must agree. The step count is the run's position in its data. */
function disagreement({ history, summary, settings, task }: Manifest): ReturnType<Check> {
  if (history.length !== summary.steps || history.some(({ step }, i) => step !== i + 1)) {
    return [".history", `steps 1 to ${summary.steps}`];
  }
  if (settings.steps !== summary.plannedSteps) return [".settings.steps", `${summary.plannedSteps}`];
  const copies = [["settings", "seed"], ["settings", "options"], ["task", "labels"]] as const;
  for (const [part, key] of copies) {
    const same = isDeepStrictEqual(Reflect.get({ settings, task }[part], key), summary[key]);
    if (!same) return [`.${part}.${key}`, `the same as "summary.${key}"`];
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
  const fault = is(`${VERSION}`, (version) => version === VERSION)(json.version, ".version") ??
    SCHEMA(manifest, "") ?? disagreement(manifest);
  if (!fault) return manifest;
  throw new TunebookError(
    `"${path}" is damaged (${JSON.stringify(fault[0].slice(1))} should be ${
      fault[1]
    }): restore it from a copy`,
  );
}
