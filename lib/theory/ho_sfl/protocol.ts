/** What the protocol promises exactly: λ is the activation's gradient, and a replay gives the same weights. */
import { norm, squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import type { Dataset } from "../../data/dataset.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { tf } from "../../gpu/tf.ts";
import { sgd } from "../../methods/baselines/optimizers.ts";
import { make, type Optimizer } from "../../methods/core/parts.ts";
import { Gradients } from "../../methods/core/recording.ts";
import { backpropagateClient } from "../../methods/ho_sfl/baselines.ts";
import type { LogEntry } from "../../methods/ho_sfl/ledger.ts";
import { batchOf, partition } from "../../methods/ho_sfl/partition.ts";
import { along, Replica } from "../../methods/ho_sfl/replica.ts";
import { feedBack } from "../../methods/ho_sfl/upper.ts";
import type { Message } from "../../methods/ho_sfl/wire.ts";
import type { Parameter } from "../../models/parameter.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { editing, openFederation, type Trial } from "./federation.ts";
import { PAPER } from "./paper.ts";

const REPORT = { rows: 0, dropped: {}, notes: [] };

const joined = (parts: Iterable<Float32Array>): Float32Array =>
  Float32Array.from([...parts].flatMap((part) => [...part]));

async function valuesIn(parameters: readonly Parameter[]): Promise<Float32Array> {
  return joined(await Promise.all(parameters.map(({ tensor }) => tensor.data<"float32">())));
}

/** The same float32 operations in another order, through a few blocks. */
const ROUNDING = 1e-5;

/** The distance of Jᵀλ from the unsplit model's gradient, for the λ that a round sends and for one taken after it. */
async function multiplierErrors(cut: number, depth: number, lab: Lab): Promise<number[]> {
  const train = ["one two", "three", "four five six"].map((text) => ({ text }));
  const data: Dataset = { name: "words", task: "language", labels: [], train, test: [], report: REPORT };
  const options = {
    clients: 1,
    partition: "iid",
    concentration: 1,
    cut,
    batchSize: 3,
    learningRate: 0.1,
  } as const;
  const config = { hidden_size: 16, intermediate_size: 16, num_hidden_layers: depth, num_attention_heads: 2 };
  const trial: Trial = {
    method: "ho-sfl+full+sgd",
    model: "random",
    modelOptions: { config },
    data,
    options,
    seed: lab.seed,
  };
  const sent: Message[] = [];
  using stepped = await openFederation(trial, {
    route: editing((message) => (sent.push(message), [message])),
  });
  using fresh = await openFederation(trial);
  await stepped.step(0);

  const { split, client } = fresh.server.sides,
    batch = batchOf(partition(train, options, lab.seed)[0], 3, lab.seed, 0, 0);
  const problem = new Problem(fresh.model, batch, client), exact = joined(await problem.gradient());
  const activation = sent.find((message) => message.kind === "activation")!;
  const after = await feedBack(stepped.server.sides.split, activation, problem.step(0, { trainable: [] }));
  const errors = [];
  for (const lambda of [sent.find((message) => message.kind === "multiplier")!.values, after.multiplier]) {
    using gradients = new Gradients();
    await backpropagateClient(split.prepare(batch), client, gradients, () => Promise.resolve(lambda));
    const found = joined(
      await Promise.all(client.map((p) => valuesOf(() => gradients.get(p)!.dense().clone()))),
    );
    errors.push(Math.sqrt(squaredDistance(found, exact)) / norm(exact));
  }
  return errors;
}

export const multiplier: Claim = claim({
  id: "ho-sfl/multiplier",
  paper: PAPER,
  label: "Eq. 11 and 38",
  source: "remark",
  statement:
    "The multiplier λ is the loss's gradient in the activation, so the gradient of ⟨λ, f_c⟩ is the client's.",
  assumptions: "λ is taken before the server's step. Eq. 10 differentiates by λ, where z is meant.",
  kind: "method",
  control: "λ is taken after the server's step.",
  expected: "holds",
  options: {
    blocks: whole(4, "The decoder's blocks; it is cut after each but the last", { min: 2, max: 12 }),
  },

  async run({ blocks }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const cut of range(1, blocks)) {
      await lab.pause();
      const [sent, late] = await multiplierErrors(cut, blocks, lab);
      checks.push(
        check("claim", `Relative error of Jᵀλ, cut ${cut}`, sent, "=", 0, ROUNDING),
        check("control", `The same after the step, cut ${cut}`, late, "=", 0, ROUNDING),
      );
      points.push({ series: "The λ that is sent", x: cut, measured: sent, predicted: 0 });
      points.push({ series: "λ after the step", x: cut, measured: late, control: true });
    }
    return {
      instance:
        `a random decoder of ${blocks} blocks on three texts; λ is read from the message of a real round`,
      checks,
      charts: [{
        title: "Distance from backpropagation through the unsplit model",
        x: { label: "Blocks on the client" },
        y: { label: "Relative error" },
        points,
      }],
    };
  },
});

/** Takes a round of the log on a replica, in some mistaken way. `took` says that its client was sampled. */
type Mistake = (replica: Replica, entry: LogEntry, took: boolean) => void;

const MISTAKES: Record<string, { optimizer?: Optimizer; apply: Mistake }> = {
  "Timestamps as printed": {
    apply(replica, entry, took): void {
      replica.apply(entry);
      if (took) replica.apply(entry);
    },
  },
  "Replay by SGD": { optimizer: make(sgd), apply: (replica, entry) => replica.apply(entry) },
  "Probes in place": {
    apply(replica, entry, took): void {
      for (const seed of took ? entry.seeds : []) {
        for (const distance of [replica.epsilon, -replica.epsilon]) {
          for (const p of replica.weights) {
            p.assign(tf.tidy(() => along([seed], [1])(p).addTo(p.tensor, distance)));
          }
        }
      }
      replica.apply(entry);
    },
  },
};

export const sync: Claim = claim({
  id: "ho-sfl/sync",
  paper: PAPER,
  label: "§3.3, Algorithm 3",
  source: "remark",
  statement: "A client that replays the seeds and scalars of the rounds it missed has the current θ_c.",
  assumptions:
    "The timestamp moves past a round once that is applied, where Algorithm 1 leaves it on the round. " +
    "The replay runs the whole optimiser, probes leave the stored weights alone, and all use one backend.",
  kind: "method",
  control: "The timestamps as printed; a replay by SGD; probes that are added in place and taken off again.",
  expected: "holds",
  options: { rounds: whole(40, "The rounds of AdamW", { min: 20 }) },

  async run({ rounds }, lab) {
    const random = lab.random("points"), epsilon = 1e-3;
    const train = range(0, 48).map((i) => ({
      values: range(0, 8).map(() => random.normal() + i % 2),
      label: i % 2,
    }));
    const trial: Trial = {
      method: "ho-sfl+full",
      model: "mlp",
      modelOptions: { hidden: [8] },
      data: {
        name: "points",
        task: "classification",
        labels: ["a", "b"],
        shape: [8],
        train,
        test: [],
        report: REPORT,
      },
      steps: rounds,
      seed: lab.seed,
      options: { clients: 6, sampled: 2, epsilon, learningRate: 0.01, weightDecay: 0.1, decay: "cosine" },
    };
    using federation = await openFederation(trial);
    const { server: { sides, ledger }, clients: { resting } } = federation, turns: number[][] = [];
    let furthest = 0, longest = 0, current: Float32Array = new Float32Array();
    for (const round of range(0, rounds)) {
      await lab.pause();
      const before = { ...ledger.versions };
      await federation.step(round);
      current = await valuesIn(sides.client);
      turns.push([...resting].filter(([, { version }]) => version === round + 1).map(([id]) => id));
      for (const id of turns[round]) {
        const own = joined([...resting.get(id)!.weights.values()].map(({ values }) => values));
        furthest = Math.max(furthest, squaredDistance(own, current));
        longest = Math.max(longest, round - (before[id] ?? 0));
      }
    }
    const checks = [
      check(
        "claim",
        "Largest distance of a sampled client from the current θ_c",
        Math.sqrt(furthest),
        "=",
        0,
        0,
      ),
      check("claim", "The most rounds that one of them had to replay", longest, "≥", 2, 0),
    ];
    const points: ChartPoint[] = [{
      series: "HO-SFL",
      x: rounds,
      measured: Math.sqrt(furthest),
      predicted: 0,
    }];
    for (const [series, { optimizer, apply }] of Object.entries(MISTAKES)) {
      using fresh = await openFederation(trial);
      const replica = new Replica(
        fresh.server.sides.client,
        fresh.state,
        optimizer ?? fresh.method.optimizer,
        epsilon,
      );
      ledger.log.forEach((entry, round) => apply(replica, entry, turns[round].includes(turns[0][0])));
      const measured = Math.sqrt(squaredDistance(await valuesIn(replica.weights), current));
      checks.push(check("control", series, measured, "=", 0, 0));
      points.push({ series, x: rounds, measured, control: true });
    }
    return {
      instance:
        `a small network; 2 of 6 clients in each of ${rounds} rounds of AdamW, with decay and a falling rate`,
      checks,
      charts: [{
        title: "Distance from the current θ_c",
        x: { label: "Rounds" },
        y: { label: "Distance" },
        points,
      }],
    };
  },
});
