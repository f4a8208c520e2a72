/** What the recurrence of Equation 5 samples, with all, some or none of its noise. */
import { ROUNDOFF } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check, ClaimChart } from "../records.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { chains, INSTANCE, logJoint, MILD, target } from "./chains.ts";
import { integral, logPrior, PAPER, type Prior, PUBLISHED } from "./paper.ts";

const STEPS = 1200;

const CHAINS = { chains: whole(2000, "The independent chains", { min: 1000, max: 100_000 }) };

/** Where each chain ends: δ and λ. */
async function ends(
  count: number,
  noiseDiscount: number,
  lab: Lab,
  steps = STEPS,
  rate = 2e-3,
): Promise<Float32Array[]> {
  using run = chains(count, steps, lab, { noiseDiscount, searchRate: rate, scaleRate: rate });
  await run.advance();
  return [...await run.vectors(), await run.kept("x.0.scale")];
}

/** The sample's variance against that of exp(J/γ²). */
function checkVariance(
  role: Role,
  description: string,
  shifts: Float32Array,
  discount: number,
): Check {
  const { mean, variance } = target(discount);
  return checkMean(role, description, new Sample(shifts.map((shift) => (shift - mean) ** 2)), "=", variance);
}

function checkMoments([shifts, scales]: Float32Array[], discount: number): Check[] {
  const { mean, scale } = target(discount);
  return [
    checkMean("claim", `Mean of δ at γ = ${discount}`, new Sample(shifts), "=", mean),
    checkVariance("claim", `Variance of δ at γ = ${discount}`, shifts, discount),
    checkMean("claim", `Mean of λ at γ = ${discount}`, new Sample(scales), "=", scale),
  ];
}

function distribution(series: string, shifts: Float32Array, discount?: number): ChartPoint[] {
  const exact = discount && target(discount);
  return [-0.4, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.6].map((x) => ({
    series,
    x,
    measured: shifts.filter((shift) => shift < x).length / shifts.length,
    ...exact ? { predicted: exact.below(x) } : { control: true },
  }));
}

const distributionChart = (title: string, points: ChartPoint[]): ClaimChart => ({
  title,
  x: { label: "δ" },
  y: { label: "Share of chains below δ" },
  points,
});

export const langevin: Claim = claim({
  id: "bayestune/langevin",
  paper: PAPER,
  label: "Equation 5",
  source: "remark",
  statement: "The recurrence samples the posterior of the weights and their scales.",
  assumptions:
    "The setting that the paper calls standard: γ = 1, N̂ = N and small plain steps. Here the drift is also " +
    "limited, since it is unbounded as λ nears zero.",
  kind: "method",
  control: "The noise is halved.",
  expected: "holds",
  options: CHAINS,

  async run({ chains: count }, lab) {
    const found = await ends(count, 1, lab), [halved] = await ends(500, 0.5, lab, 300, 8e-3);
    return {
      instance: `${INSTANCE}; ${count} chains of ${STEPS} steps with η = 0.004`,
      checks: [...checkMoments(found, 1), checkVariance("control", "Variance of δ at γ = 0.5", halved, 1)],
      charts: [distributionChart("The chains and the posterior", [
        ...distribution("γ = 1", found[0], 1),
        ...distribution("γ = 0.5", halved),
      ])],
    };
  },
});

/** ∬ exp(log prior/γ²) dδ dλ over λ ≥ floor, with δ done by hand. A likelihood changes it by a bounded factor. */
function normaliser(discount: number, floor: number): number {
  const power = discount ** -2;
  return integral(
    (x) => power * (logPrior(0, x, PUBLISHED) + Math.LN2) + Math.log(2 * x / power),
    floor,
    1,
    0.2,
  );
}

export const tempering: Claim = claim({
  id: "bayestune/tempering",
  paper: PAPER,
  label: "Footnote 3, offered as a rationale; the target is derived here",
  source: "derivation",
  statement: "Discounted noise gives a mean near a mode: the chain samples the posterior to the power 1/γ².",
  assumptions: "Small plain steps.",
  kind: "method",
  control: "The chain with γ = 0.5 is compared with the posterior itself.",
  qualification:
    "It needs a floor on λ, which the authors' code has. Without one, that power has a finite integral only if " +
    "γ² > 1 − α/2, which at the published α means γ > 0.9975.",
  repair: { assumes: "a floor on λ", inPaper: "the authors' code has one" },
  expected: "conditional",
  options: CHAINS,

  async run({ chains: count }, lab) {
    const found = await ends(count, 0.5, lab), floors = [1e-8, 1e-25, 1e-50, 1e-100];
    // 2·Γ(α)/βᵅ is the whole integral at γ = 1, and Γ(α) < 1/α.
    const bound = 2 / PUBLISHED.alpha;
    return {
      instance: `${INSTANCE}; ${count} chains of ${STEPS} steps. The integrals are of the published prior`,
      checks: [
        ...checkMoments(found, 0.5),
        check("claim", "Integral at γ = 1 down to λ = 10⁻¹⁰⁰", normaliser(1, 1e-100), "≤", bound, 0),
        check("printed", "Integral at γ = 0.9 down to λ = 10⁻¹⁰⁰", normaliser(0.9, 1e-100), "≤", bound, 0),
        checkVariance("control", "Variance of δ against the posterior's", found[0], 1),
      ],
      charts: [
        distributionChart(
          "The chains and the posterior to the power 4",
          distribution("γ = 0.5", found[0], 0.5),
        ),
        {
          title: "The tempered prior's integral, as the floor falls",
          x: { label: "−log₁₀ of the floor" },
          y: { label: "log₁₀ of the integral" },
          points: [1, 0.9].flatMap((discount) =>
            floors.map((floor) => ({
              series: `γ = ${discount}`,
              x: -Math.log10(floor),
              measured: Math.log10(normaliser(discount, floor)),
            }))
          ),
        },
      ],
    };
  },
});

export const noiseScale: Claim = claim({
  id: "bayestune/noise-scale",
  paper: PAPER,
  label: "§5.1",
  source: "remark",
  statement:
    "With η = 2·rate/N̂, noise of size γ·√(2/(N̂·rate)) on the gradient makes a step that of Equation 5.",
  assumptions: "Plain steps. The text's expression is the noise on the gradient, before γ.",
  kind: "method",
  control: "Noise of that size is added to the weight itself.",
  expected: "holds",
  options: { chains: whole(10_000, "The weights that take a step", { min: 1000, max: 1_000_000 }) },

  async run({ chains: count }, lab) {
    const [searchRate, scaleRate, discount] = [0.01, 0.04, 0.5],
      checks: Check[] = [],
      points: ChartPoint[] = [];
    for (const dataSize of [10, 100, 1000]) {
      const stepped = async (noiseDiscount: number): Promise<Float32Array[]> => {
        using run = chains(count, 1, lab, { searchRate, scaleRate, dataSize, noiseDiscount });
        await run.advance();
        return [...await run.vectors(), await run.kept("x.0.scale")];
      };
      // From δ = 0 and λ = 1, where the loss has slope −4 and the prior's in λ is α − 2 − β.
      const drifted = [4 * searchRate, 1 + scaleRate * (MILD.alpha - 2 - MILD.beta) / dataSize];
      const sizes = [searchRate, scaleRate].map((rate) => discount * Math.sqrt(2 * rate / dataSize));
      const noises = (found: Float32Array[]): Float32Array[] =>
        found.map((values, k) => values.map((value) => (value - drifted[k]) / sizes[k]));
      const squares = (values: Float32Array): Sample => new Sample(values.map((value) => value ** 2));
      const [ofWeight, ofScale] = noises(await stepped(discount)),
        quiet = await stepped(0),
        at = `N̂ = ${dataSize}`;
      const [misplaced] = noises(await stepped(discount / searchRate));
      checks.push(
        check("claim", `θ after a step with no noise, ${at}`, quiet[0][0], "=", drifted[0], 4 * ROUNDOFF),
        check("claim", `λ after a step with no noise, ${at}`, quiet[1][0], "=", drifted[1], 4 * ROUNDOFF),
        checkMean("claim", `Squared noise of θ over γ²η, ${at}`, squares(ofWeight), "=", 1),
        checkMean("claim", `Squared noise of λ over γ²η, ${at}`, squares(ofScale), "=", 1),
        checkMean(
          "claim",
          `Product of the two, ${at}`,
          new Sample(ofWeight.map((x, i) => x * ofScale[i])),
          "=",
          0,
        ),
        checkMean("control", `Squared noise of θ if misplaced, ${at}`, squares(misplaced), "=", 1),
      );
      const spread = (values: Float32Array): number => sizes[0] * Math.sqrt(squares(values).mean);
      points.push(
        {
          series: "On the gradient, against γ√η",
          x: dataSize,
          measured: spread(ofWeight),
          predicted: sizes[0],
        },
        { series: "On the weight", x: dataSize, measured: spread(misplaced), control: true },
      );
    }
    return {
      instance: `${INSTANCE}; one step of ${count} copies, with γ = ${discount}`,
      checks,
      charts: [{
        title: "The noise in one step of a weight",
        x: { label: "N̂", log: true },
        y: { label: "Standard deviation", log: true },
        points,
      }],
    };
  },
});

export const adam: Claim = claim({
  id: "bayestune/adam",
  paper: PAPER,
  label: "Footnote 5",
  source: "remark",
  statement:
    "Passing the Langevin gradient and noise through Adam does not change the solution much in practice.",
  assumptions: "The paper's fine-tuning runs.",
  kind: "method",
  control: "None.",
  qualification:
    "It is a hedged belief, with no quantity or tolerance. On a problem of one weight, far from those runs, Adam " +
    "does change the samples; the BayesTune notebook shows by how much.",
  expected: "untestable",
  options: {},
});

export const map: Claim = claim({
  id: "bayestune/map",
  paper: PAPER,
  label: "Appendix C, where it is hedged",
  source: "remark",
  statement: "With γ = 0 the recurrence might find a mode of the posterior.",
  assumptions: "Small plain steps.",
  kind: "method",
  control: "The noise is left on.",
  qualification:
    "It needs α ≥ 2 or a floor on λ, which the authors' code has, and finds a local mode of the joint density. " +
    "Otherwise (α − 2)·log λ has no upper bound.",
  repair: { assumes: "a floor on λ, or α ≥ 2", inPaper: "the authors' code has the floor" },
  expected: "conditional",
  options: {},

  async run(_, lab) {
    /** How far the best of eight near neighbours lies above each end point, at most. */
    const gain = ([shifts, scales]: Float32Array[]): number =>
      Math.max(...[...shifts].flatMap((shift, i) => {
        const scale = Math.max(scales[i], 0.01), around = [-1e-3, 0, 1e-3];
        return around.flatMap((a) =>
          around.map((b) => logJoint(shift + a, scale + b) - logJoint(shift, scale))
        );
      }));
    const rise = (prior: Prior): number => logJoint(0, 1e-100, prior) - logJoint(0, 1e-8, prior);
    return {
      instance: `${INSTANCE}; 400 steps. The rise is of J at δ = 0, from λ = 10⁻⁸ to 10⁻¹⁰⁰`,
      checks: [
        check(
          "claim",
          "Gain in J near where γ = 0 ends",
          gain(await ends(1, 0, lab, 400, 0.04)),
          "≤",
          0,
          1e-9,
        ),
        check("claim", "Rise at α = 3", rise(MILD), "≤", 0, 0),
        check("printed", "Rise at the published α", rise(PUBLISHED), "≤", 0, 0),
        check(
          "control",
          "Gain in J near where γ = 1 ends",
          gain(await ends(8, 1, lab, 100, 0.01)),
          "≤",
          0,
          1e-9,
        ),
      ],
      charts: [{
        title: "The log joint of a weight that has not moved",
        x: { label: "λ", log: true },
        y: { label: "J" },
        points: [MILD, PUBLISHED].flatMap((prior) =>
          [1e-14, 1e-11, 1e-8, 1e-5, 1e-2].map((x) => ({
            series: `α = ${prior.alpha}`,
            x,
            measured: logJoint(0, x, prior),
          }))
        ),
      }],
    };
  },
});
