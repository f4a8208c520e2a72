/** The figures of the HO-SFL paper that need no training, recomputed from its settings. */
import { Random } from "../../lib/base/random.ts";
import { sum } from "../../lib/base/statistics.ts";
import { samplingOrder } from "../../lib/methods/ho_sfl/partition.ts";
import { range } from "../../lib/models/rows.ts";

/** ResNet-18 cut after its second stage, on CIFAR-10: the bytes of an image's activation, and of the client's model. */
const ACTIVATION = 128 * 4 * 4 * 4, CLIENT = 683_072 * 4, AUXILIARY = 2_102_282 * 4;

const SAMPLES = 160_000, BATCH = 32, CLIENTS = 100, SAMPLED = 10, DIRECTIONS = 5;

/** The paper does not give these; they are what fits its table. SFL takes 33 rounds, and a number 8 bytes. */
const TURNS = 33 * SAMPLED, WORD = 8;

/** The rounds that clients are sent, as they happen or later, in a run with the library's sampling. */
function roundsDelivered(): number {
  const reached = new Array<number>(CLIENTS).fill(0);
  for (const round of range(0, SAMPLES / BATCH / SAMPLED)) {
    for (const client of samplingOrder(CLIENTS, 0, round).slice(0, SAMPLED)) reached[client] = round + 1;
  }
  return reached.reduce((sum, rounds) => sum + rounds);
}

/** Table 3, in units of 2³⁰ bytes. */
export function trafficTable(): { entry: string; ours: number; paper: number }[] {
  const steps = SAMPLES / BATCH, epoch = 500;
  const entries: [string, number, number][] = [
    ["HO-SFL, activations; gradients", SAMPLES * ACTIVATION, 1.22],
    ["HO-SFL, scalars up", steps * DIRECTIONS * WORD, 0.0002],
    ["HO-SFL, seeds and scalars down", roundsDelivered() * DIRECTIONS * 2 * WORD, 0.004],
    ["SFL, activations; gradients", TURNS * epoch * ACTIVATION, 1.26],
    ["SFL and ZO-SFL, model each way", TURNS * CLIENT, 0.84],
    ["ZO-SFL, activations", 2 * TURNS * epoch * ACTIVATION, 2.52],
    ["ZO-SFL, scalars down", TURNS * Math.ceil(epoch / BATCH) * 4, 0.00002],
    // Every fifth of an epoch's 16 batches, from the first: three whole ones, and the last of 20 images.
    ["FSL-SAGE, activations", TURNS * (3 * BATCH + epoch % BATCH) * ACTIVATION, 0.29],
    ["FSL-SAGE, model down", TURNS * AUXILIARY, 2.58],
    ["MU-SplitFed, activations", 3 * SAMPLES * ACTIVATION, 3.67],
    ["MU-SplitFed, model each way", steps * CLIENT, 12.97],
  ];
  return entries.map(([entry, bytes, paper]) => ({ entry, ours: bytes / 2 ** 30, paper }));
}

/** LLaMA-3.2-1B on 32 texts of 256 tokens, with 16-bit activations. */
const TOKENS = 32 * 256, BITS = TOKENS * 2048 * 16, LAYER = 60.8e6, DEPTH = 16;

/** Appendix C.1, in seconds: a client's forward pass, and its wait for λ. `vary` scales each speed. */
export function roundTimes(
  layers: number,
  uplinkMegabits = 30,
  vary = (): number => 1,
): { pass: number; wait: number } {
  const server = 6 * (DEPTH - layers) * LAYER * TOKENS / (312e12 * vary());
  return {
    pass: 2 * layers * LAYER * TOKENS / (2e12 * vary()),
    wait: BITS / (uplinkMegabits * 1e6 * vary()) + BITS / (200e6 * vary()) + 0.03 + server,
  };
}

/** Figure 5: the whole probes that fit into the wait, on average, when each speed varies by up to a tenth. */
export function hiddenPasses(layers: number, uplinkMegabits = 30): number {
  const random = new Random(0, "latency"), draws = 2000;
  const counts = range(0, draws).map(() =>
    roundTimes(layers, uplinkMegabits, () => 0.9 + 0.2 * random.uniform())
  );
  return sum(counts, ({ pass, wait }) => Math.floor(wait / pass)) / draws;
}

/** Figure 2: what a client does in a round, in seconds. A backward pass counts as two forward ones. */
export function timeline(
  layers: number,
  directions: number,
  uplinkMegabits: number,
): { method: string; phase: string; seconds: number }[] {
  const { pass, wait } = roundTimes(layers, uplinkMegabits),
    probes = directions * pass,
    hidden = Math.min(probes, wait);
  const phases = ["Forward pass", "Probes while it waits", "Idle", "Work after λ"];
  return Object.entries({
    "SFL": [pass, 0, wait, 2 * pass],
    "HO-SFL, no overlap": [pass, 0, wait, probes],
    "HO-SFL": [pass, hidden, wait - hidden, probes - hidden],
  }).flatMap(([method, times]) => times.map((seconds, i) => ({ method, phase: phases[i], seconds })));
}
