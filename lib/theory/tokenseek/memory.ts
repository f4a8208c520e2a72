/** How much of a step is activations (§3.1), and how much of them ditching leaves (§3.2.3). */
import { whole } from "../../base/options.ts";
import { attentionProbabilities } from "../../gpu/ops/attention.ts";
import { needsGradient } from "../../gpu/tape.ts";
import { tf } from "../../gpu/tf.ts";
import { chosenCount } from "../../methods/tokenseek/choice.ts";
import { blocksOf } from "../../methods/tokenseek/scores.ts";
import { range } from "../../models/rows.ts";
import { type Claim, claim } from "../claim.ts";
import type { Check } from "../records.ts";
import { check, doublings } from "../shared/checks.ts";
import { Instance, KEY_WIDTH, savedBytes, SIZES, spread } from "./instance.ts";
import { PAPER } from "./paper.ts";

/** DeepSeek-V3 as §3.1 gives it. */
export const DEEPSEEK = { heads: 128, width: 7168, tokens: 4096 } as const;

/** §3.1's count for one block of DeepSeek-V3, n_h·n² + n·H, with `queries` of the tokens attending to `keys`. */
export function countedActivations(queries: number, keys: number): number {
  return DEEPSEEK.heads * queries * keys + queries * DEEPSEEK.width;
}

export const activationsDominate: Claim = claim({
  id: "tokenseek/activations-dominate",
  paper: PAPER,
  label: "§3.1",
  source: "remark",
  statement: "In a block of DeepSeek-V3 the activations, n_h·n² + n·H, far outnumber a weight's H² values.",
  assumptions: "n_h = 128, H = 7168, n = 4096 and one sequence. Attention keeps its probabilities. " +
    '"Far" is read as ten times.',
  kind: "mathematics",
  control:
    "What a pass with Tunebook's fused attention saves, which holds no probabilities, against the same " +
    "growth as n².",
  qualification: "H² is one matrix, and a dense block has about twelve.",
  expected: "holds",
  options: {},

  async run(_, lab) {
    const ratio = (n: number): number => countedActivations(n, n) / DEEPSEEK.width ** 2;
    const measured = async (tokens: number): Promise<{ probabilities: number; bytes: number }> => {
      using instance = await Instance.create({ tokens, blocks: 2 }, lab);
      return {
        probabilities: recordedProbabilities(instance, tokens),
        bytes: savedBytes(instance, [range(0, tokens)]),
      };
    };
    const [short, long] = [await measured(16), await measured(32)];
    const growth = (key: keyof typeof short): number => long[key] / short[key];
    return {
      instance: "The paper's count by arithmetic, and its term n_h·n² counted in a decoder of two heads",
      checks: [
        check("claim", "Activations over H², n = 4096", ratio(DEEPSEEK.tokens), "≥", 10, 0),
        check(
          "claim",
          "A block's probabilities against n_h·n², n = 32",
          long.probabilities,
          "=",
          2 * 32 ** 2,
          0,
        ),
        check("claim", "Their growth from n = 16 to 32", growth("probabilities"), "=", 4, 0.5),
        check("control", "The growth of what the fused pass saves", growth("bytes"), "=", 4, 0.5),
      ],
      charts: [{
        title: "Activations over the values of one weight",
        x: { label: "Tokens n", log: true },
        y: { label: "Ratio", log: true },
        points: doublings(128, DEEPSEEK.tokens)
          .map((n) => ({ series: "§3.1's count, against ten", x: n, measured: ratio(n), predicted: 10 })),
      }],
    };
  },
});

/** How many probabilities the last block's attention needs in the backward pass, with `count` tokens chosen. */
function recordedProbabilities(instance: Instance, count: number): number {
  const { adapters } = blocksOf(instance.model).at(-1)!.layers.attention;
  let entries = 0;
  adapters.push({
    apply(_pass, input, _rows, base) {
      const { layout, ...inputs } = input;
      if (needsGradient(input.q)) entries += tf.tidy(() => attentionProbabilities(inputs, layout).size);
      return base(input);
    },
  });
  savedBytes(instance, [spread(count, instance.batch.tokens.ids.length)]);
  adapters.pop();
  return entries;
}

/** The loss and the count of words that it is divided by are saved whatever k is. */
const FIXED_BYTES = 16;

export const onePercent: Claim = claim({
  id: "tokenseek/one-percent",
  paper: PAPER,
  label: "§3.2.3, a remark in the text",
  source: "remark",
  statement: "By the count of §3.1, tuning 10% of the tokens needs about 1% of the activation memory.",
  assumptions: 'Attention keeps its probabilities, as in §3.1. "About 1%" is read as at most 2%.',
  kind: "method",
  control:
    "The chosen tokens attend to each other alone. That gives a slope of 2, and changes the forward pass.",
  qualification:
    "This is an estimate in prose, and the paper's measured savings are not in question. Putting n/10 " +
    "for n in §3.1's count gives 1.12%, which takes the probabilities to be k × k. In Eq. 11 and " +
    "Algorithm 1 the chosen queries attend to all keys, so they are k × n, and our count of that gives " +
    "10%. What is saved is ρ times the dense amount, plus U's keys and values. Tunebook's kernel stores " +
    "no probabilities, so those that it forms are counted.",
  expected: "conditional",
  options: { ...SIZES, tokens: whole(40, "The tokens n", { min: 20, max: 256 }) },

  async run(sizes, lab) {
    using instance = await Instance.create(sizes, lab);
    const { tokens: n, blocks } = sizes, dense = savedBytes(instance, [range(0, n)]), found = [];
    for (const share of [0.1, 0.2, 0.5, 1]) {
      await lab.pause();
      const k = chosenCount(share, n);
      using alone = await Instance.create({ tokens: k, blocks }, lab);
      found.push({
        share: k / n,
        entries: recordedProbabilities(instance, k),
        within: recordedProbabilities(alone, k),
        bytes: savedBytes(instance, [spread(k, n)]),
        predicted: k / n * dense + 4 * blocks * 2 * KEY_WIDTH * (n - k),
      });
    }
    const [tenth] = found, all = found.at(-1)!, { tokens } = DEEPSEEK;
    const slope = (key: "entries" | "within"): number =>
      Math.log(tenth[key] / all[key]) / Math.log(tenth.share);
    const counted = (keys: number): number =>
      countedActivations(tokens / 10, keys) / countedActivations(tokens, tokens);
    const isSmall = (reading: string, description: string, share: number): Check => ({
      ...check("printed", description, share, "≤", 0.02, 0),
      reading,
    });
    const [shorter, allKeys] = ["§3.1's count with n/10 for n", "the attention of Eq. 11"];
    return {
      instance: `${instance}`,
      checks: [
        isSmall(shorter, "Share of the count for DeepSeek-V3, with k × k", counted(tokens / 10)),
        isSmall(allKeys, "The same with k × n", counted(tokens)),
        isSmall(allKeys, "Share of the probabilities at ρ = 0.1", tenth.entries / all.entries),
        check(
          "claim",
          "Slope of the probabilities against ρ, in logarithms",
          slope("entries"),
          "=",
          1,
          1e-12,
        ),
        ...found.slice(0, -1).map(({ share, bytes, predicted }) =>
          check("claim", `Bytes saved at ρ = ${share.toFixed(2)}`, bytes, "=", predicted, FIXED_BYTES)
        ),
        check("control", "The slope for attention within S", slope("within"), "=", 1, 1e-12),
      ],
      charts: [{
        title: "What a backward pass through a share of the tokens needs",
        x: { label: "Share of tokens ρ", log: true },
        y: { label: "Share of the dense amount", log: true },
        points: found.flatMap(({ share: x, entries, within, bytes, predicted }) => [
          { series: "Probabilities", x, measured: entries / all.entries, predicted: x },
          { series: "All saved bytes", x, measured: bytes / dense, predicted: predicted / dense },
          { series: "Attention within S", x, measured: within / all.entries, control: true },
        ]),
      }],
    };
  },
});
