/** Refuses a run that will not fit in memory before it starts, and finds the settings that would. */
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { currentDevice } from "../../gpu/backend.ts";
import { mebibytes, outOfMemory } from "../../gpu/device.ts";
import { describeMethod, type Method, resolveMethod } from "../../methods/resolve.ts";
import type { Model } from "../../models/model.ts";
import { NetworkModel } from "../../models/network_model.ts";
import { BatchOrder, examplesPerStep } from "../batches.ts";
import type { RunConfig } from "../settings.ts";
import { estimateMemory } from "./estimate.ts";

/** The steps among which the largest batch is sought. */
const STEPS_SEEN = 2000;

/** More than a token takes, so that a text which will be cut does not count beyond its cut. */
const CHARACTERS_PER_TOKEN = 8;

/** The sequences for each example, and their mean length, in the batch whose texts are longest. */
function largestBatch(
  model: NetworkModel,
  method: Method,
  { data, seed, steps }: RunConfig,
): { copies: number; tokens: number } {
  const order = new BatchOrder(data.train, examplesPerStep(method.values), seed, "");
  const cut = (length: number): number => Math.min(length, CHARACTERS_PER_TOKEN * model.maxTokens);
  const lengthOf = (
    { text = "", pair = "", system = "", completion = "", choices, messages, words }: Example,
  ): number => {
    // A long sentence is read whole, in parts. A prompt and its answer are each cut by themselves.
    if (words) return sum(words, ({ length }) => length + 1);
    const turns = messages?.map(({ content }) => content.length) ??
      [system.length + text.length + pair.length, completion.length];
    return (choices?.length ?? 1) * (cut(sum(turns.slice(0, -1))) + cut(turns.at(-1)!));
  };
  let largest = order.batch(0), most = 0;
  for (let index = 0; index < Math.min(steps, STEPS_SEEN); index++) {
    const batch = order.batch(index), length = sum(batch, lengthOf);
    if (length > most) [largest, most] = [batch, length];
  }
  const { offsets } = model.prepare(largest, { lossOnly: true }).tokens.rows, sequences = offsets.length - 1;
  const share = largest.length / examplesPerStep(method.values); // a small data set fills no batch
  return { copies: share * sequences / largest.length, tokens: Math.ceil(offsets[sequences] / sequences) };
}

type Change = { method?: string; options: Record<string, unknown> };

/** Lists of changes, each from the least to the most drastic. The first of a list that fits is advised. */
function remedies({ name, values, combination }: Method): Change[][] {
  const { batchSize } = values, smaller: number[] = [];
  for (let size = batchSize >> 1; size > 0; size >>= 1) smaller.push(size);
  const inPieces = (options: object, method?: string): Change[] => [
    { method, options: { ...options } },
    ...smaller.map((size) => ({
      method,
      options: {
        ...options,
        batchSize: size,
        gradientAccumulation: Math.ceil(examplesPerStep(values) / size),
      },
    })),
  ];
  const shrunk = (method?: string): Change[] =>
    [batchSize, ...smaller].map((size) => ({ method, options: { batchSize: size } }));
  const checkpointed = { gradientCheckpointing: true };
  return [
    ..."gradientAccumulation" in describeMethod(name).options
      ? [inPieces({}), inPieces(checkpointed)]
      : [shrunk()],
    ...combination.adapter ? [] : [[...inPieces({}, "lora").slice(0, 1), ...inPieces(checkpointed, "lora")]],
    ...name === "agzo+lora" ? [] : [shrunk("agzo+lora")],
  ];
}

function described({ method, options }: Change): string {
  return [
    ...method ? [`the method ${method}`] : [],
    ...Object.entries(options).map(([key, value]) => `${key}=${value}`),
  ].join(", ");
}

/** Checks a loaded model on which the method has not started. A method that declares no costs is let through. */
export function checkRunFits(model: Model, method: Method, config: RunConfig): void {
  const free = currentDevice()?.freeBytes?.();
  if (
    free === undefined || !(model instanceof NetworkModel) || config.data.train.length === 0 ||
    config.steps === 0
  ) return;
  const room = free + sum(model.parameters, ({ bytes }) => bytes),
    { copies, tokens } = largestBatch(model, method, config);
  const peakOf = (resolved: () => Method): number | undefined => {
    try {
      const tried = resolved();
      return estimateMemory(model, tried, Math.ceil(copies * tried.values.batchSize), tokens).peakBytes;
    } catch (error) {
      if (!(error instanceof TunebookError)) throw error; // starting the method will say the same, if it matters
    }
  };
  const peak = peakOf(() => method);
  if (peak === undefined || peak <= room) return;
  const { batchSize } = method.values;
  const advice = remedies(method).flatMap((changes) => {
    for (const change of changes) {
      const options = { ...change.method ? { batchSize } : method.values, ...change.options };
      const bytes = peakOf(() => resolveMethod(change.method ?? method.name, options, method.defined));
      if (bytes !== undefined && bytes <= room) return [`${described(change)} (${mebibytes(bytes)})`];
    }
    return [];
  });
  const fix = advice.length > 0
    ? `it would fit with ${advice.join("; or with ")}`
    : "use a smaller or quantised model, or a lower maxTokens";
  throw outOfMemory(`${method.name} on "${model.name}" with texts of ${tokens} tokens`, peak, room, fix);
}
