/** The experiments of the HO-SFL notebook. */
import { sum } from "../../lib/base/statistics.ts";
import { loadLower } from "../../lib/cluster/federation/lower.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { loadData } from "../../lib/data/load.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { bytesOf, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { unitRows } from "../../lib/gpu/ops/norm.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import type { Step } from "../../lib/methods/core/parts.ts";
import { Gradients } from "../../lib/methods/core/recording.ts";
import { State } from "../../lib/methods/core/state.ts";
import { backpropagateClient } from "../../lib/methods/ho_sfl/baselines.ts";
import { Client } from "../../lib/methods/ho_sfl/client.ts";
import { batchOf } from "../../lib/methods/ho_sfl/partition.ts";
import { splitModel } from "../../lib/methods/ho_sfl/split.ts";
import { decode, encode, type Message, stampOf } from "../../lib/methods/ho_sfl/wire.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { loadModel, type ModelOptions } from "../../lib/models/load.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import type { Parameter } from "../../lib/models/parameter.ts";
import { parametersIn, Pass } from "../../lib/models/site.ts";
import type { TextStem } from "../../lib/models/stems.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import type { Run } from "../../lib/train/run.ts";
import { trafficOf } from "../../lib/train/traffic.ts";
import { isQuick, type Scale } from "./small_scale.ts";

/** Digits, for a small network from random weights whose first hidden layer, of `width` units, is the client's. */
export async function digitScale(width: number): Promise<Scale> {
  const all = await loadData("digits"), [trained, scored] = isQuick() ? [200, 50] : [4000, 1000];
  const train = all.train.slice(0, trained), validation = all.train.slice(trained, trained + scored);
  return {
    model: { name: `mlp 784-${width}-64-10`, load: (_task, seed) => new Mlp([784, width, 64, 10], seed) },
    data: { ...all, train, test: all.test.slice(0, scored) },
    validation: { ...all, train, test: validation },
    description: `${trained} training, ${scored} validation and ${scored} held-out digits`,
  };
}

/** Figure 4a: each run's counted bytes, by what they were for. */
export function trafficRows(runs: readonly Run[]): { method: string; purpose: string; bytes: number }[] {
  return runs.flatMap((run) =>
    Object.entries(trafficOf(run)).filter(([, bytes]) => bytes > 0)
      .map(([purpose, bytes]) => ({ method: run.method, purpose, bytes }))
  );
}

/** One client's bytes of live tensors: its frozen and trained weights, and the peak of a step beyond them. */
export interface ClientMemory {
  method: string;
  weights: number;
  step: number;
}

/** What a memory measurement runs on. */
export interface ClientSetting {
  model: string;
  modelOptions?: ModelOptions;
  data: Dataset;
  cut: number;
  batchSize: number;
}

const weightBytes = (parameters: Parameter[]): number => sum(parameters, ({ tensor }) => bytesOf(tensor));

/** Figure 4b. As in the paper, the server is a stand-in that answers with a λ of the right size. */
export async function clientMemory(
  { model, modelOptions, data, cut, batchSize }: ClientSetting,
): Promise<ClientMemory[]> {
  await useBackend();
  const method = resolveMethod("ho-sfl", { cut }), examples = batchOf(data.train, batchSize, 0, 0, 0);
  const rows: ClientMemory[] = [];
  const measure = async (
    name: string,
    held: Parameter[],
    work: (state: State) => Promise<unknown>,
  ): Promise<void> => {
    using meter = new PeakMeter(), state = new State();
    await work(state);
    rows.push({ method: name, weights: weightBytes(held), step: meter.peakBytes });
  };
  {
    using lower = await loadLower(model, data, { ...modelOptions, seed: 0 }, method);
    const { split, replica } = lower, held = parametersIn(split.clientSites), batch = split.prepare(examples);
    await measure("Inference", held, () => valuesOf(() => batch.forward(new Pass())));
    for (const overlap of [false, true]) {
      await measure(overlap ? "HO-SFL" : "HO-SFL, no overlap", held, async () => {
        let sent!: Message;
        const send = (bytes: Uint8Array): void => void (sent = decode(bytes)),
          options = { directions: 2, overlap, batchSize };
        using client = new Client({ id: 0, split, replica, examples: data.train, seed: 0, options, send });
        using _moments = replica.state;
        const turn = { round: replica.version = 0, attempt: 0 };
        await client.handle(encode({ kind: "invite", ...turn, seeds: Int32Array.of(1, 2) }));
        const { values } = sent as Message<"activation">;
        await client.handle(encode({ kind: "multiplier", ...turn, stamp: stampOf(values), values }));
        await client.handle(
          encode({ kind: "average", ...turn, rate: 0, values: (sent as Message<"scalars">).values }),
        );
      });
    }
    await measure("SFL", held, async (state) => {
      using gradients = new Gradients();
      await backpropagateClient(batch, replica.weights, gradients, (z) => Promise.resolve(z));
      const step = { rate: 0, index: 0, state } as Step;
      for (const p of replica.weights) gradients.spend(p, (lazy) => method.optimizer.update(p, lazy, step));
    });
  }
  using whole = await loadModel(model, data, modelOptions);
  const { adapt, estimate, optimizer } = resolveMethod("lora"),
    problem = new Problem(whole, examples, await adapt(whole, 0));
  await measure(
    "The whole model, locally",
    whole.parameters,
    (state) => descend(problem.step(0, { state }), estimate, optimizer),
  );
  return rows;
}

/** What activations give away: the share of tokens for which the nearest word embedding is the token itself. */
export async function tokensRecovered(
  data: Dataset,
  texts: number,
): Promise<{ cut: number; share: number }[]> {
  using model = await loadModel("minilm", data) as NetworkModel;
  const examples = data.test.slice(0, texts), { ids } = model.prepare(examples).tokens, rows = [];
  const words = (model.network.stem as TextStem).layers.words.weight;
  for (let cut = 1; cut <= (isQuick() ? 1 : model.network.blocks.length); cut++) {
    const batch = splitModel(model, cut).prepare(examples);
    const guesses = await valuesOf(() =>
      tf.argMax(linear(batch.forward(new Pass()), unitRows(words.tensor)), 1)
    );
    rows.push({ cut, share: ids.filter((id, row) => id === guesses[row]).length / ids.length });
  }
  return rows;
}
