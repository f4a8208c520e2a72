/** The gradients of a whole round, over the sampling of clients and examples: Lemmas A.3, A.4, A.6 and Proposition 4.3. */
import { dot } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import { type Claim, claim, type Finding, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { checkMean, type Role } from "../shared/checks.ts";
import { checkBias, roundGradients, squares } from "./estimates.ts";
import { editing } from "./federation.ts";
import { biasBound, expansion, GAMMA, PAPER, probeVariance, VARIANCE } from "./paper.ts";
import { clientGradient, CLIENTS, SAMPLED, WAVE, type Wave } from "./wave.ts";

/** The bias bound grows with μ. This μ puts it above the sampling error, and below the bias of the controls. */
const EPSILON = 0.02;
const DIRECTIONS = 8;
const { dimensions } = WAVE;

const gradientOf = (wave: Wave): Float64Array => clientGradient(wave, new Array(dimensions).fill(wave.angle));

const ROUNDS: Options<{ draws: number }> = {
  draws: whole(135, "The rounds at the fixed point", { min: 135 }),
};

const BIAS_ROUNDS: typeof ROUNDS = { draws: { ...ROUNDS.draws, default: 405 } };

const instance = (draws: number): string =>
  `z = sin(θ_c + x) with d_c = ${dimensions} and Γ = 1; ${SAMPLED} of ${CLIENTS} clients, whose halves differ; ` +
  `P = ${DIRECTIONS}, μ = ${EPSILON}; ${draws} rounds at a fixed point`;

const pointOf = (series: string, x: number, { role, measured, tolerance, predicted }: Check): ChartPoint =>
  role === "control"
    ? { series, x, measured, control: true }
    : { series, x, measured, error: tolerance, predicted };

/** Lemma A.4, and the same draws with the scalars summed, which makes each K times as long. */
async function momentChecks(
  draws: number,
  directions: number,
  lab: Lab,
): Promise<[claim: Check, control: Check]> {
  // Clients that differ little bring the estimate nearest to its bound.
  const wave = { ...WAVE, spread: 0.2, noise: 0.2 },
    { angle, spread, noise } = wave,
    gradient = gradientOf(wave);
  const estimates = await roundGradients("client", wave, draws, { directions, epsilon: EPSILON }, lab);
  // σ² + κ² of the client's part of the gradient at this point, which is less than the lemma allows.
  const variance = (Math.sin(angle + spread) * Math.sin(noise)) ** 2 +
    (Math.sin(angle) * Math.sin(spread) * Math.cos(noise)) ** 2;
  const bound = expansion(dimensions, directions) * (dot(gradient, gradient) + variance) +
    probeVariance(dimensions, EPSILON);
  return [
    checkMean("claim", `E‖ĝ‖², P = ${directions}`, squares(estimates), "≤", bound),
    checkMean("control", "The same, with the scalars summed", squares(estimates, SAMPLED ** 2), "≤", bound),
  ];
}

/** Lemma A.6, for the protocol and for two broken ones. */
async function biasChecks(draws: number, lab: Lab): Promise<Check[]> {
  const options = { directions: DIRECTIONS, epsilon: EPSILON };
  const broken = (edit: Parameters<typeof editing>[0]): Promise<Float32Array[]> =>
    roundGradients("client", WAVE, Math.ceil(draws / 3), options, lab, {
      route: editing(edit),
      onFault: () => {},
    });
  const ownSeeds = await broken((message, client) => [
    message.kind === "invite"
      ? { ...message, seeds: message.seeds.map((seed) => seed ^ (client + 1)) }
      : message,
  ]);
  const skewed = await broken((message, client) => client < CLIENTS / 2 ? [message] : []);
  const against = (role: Role, description: string, estimates: Float32Array[]): Check =>
    checkBias(role, description, estimates, gradientOf(WAVE), biasBound(dimensions, EPSILON));
  return [
    against("claim", "‖Eĝ − ∇_c L‖", await roundGradients("client", WAVE, draws, options, lab)),
    against("control", "The same, when each client has seeds of its own", ownSeeds),
    against("control", "The same, when half of the clients never answer", skewed),
  ];
}

function biasChart([held, ownSeeds, skewed]: Check[]): Finding["charts"][number] {
  return {
    title: "Bias of a round's estimate, against its bound",
    x: { label: "Probe size μ", log: true },
    y: { label: "‖Eĝ − ∇_c L‖" },
    points: [
      pointOf("HO-SFL", EPSILON, held),
      pointOf("Seeds of their own", EPSILON, ownSeeds),
      pointOf("Half never answer", EPSILON, skewed),
    ],
  };
}

export const serverSecondMoment: Claim = claim({
  id: "ho-sfl/server-second-moment",
  paper: PAPER,
  label: "Lemma A.3",
  source: "result",
  statement: "The server's gradient has E‖g_s‖² ≤ ‖∇_s L‖² + (σ² + κ²)/K.",
  assumptions:
    `${VARIANCE} The proof draws clients independently; drawing K distinct ones only lowers the variance.`,
  kind: "method",
  control: `One client's gradient is held to the bound for K = ${SAMPLED}.`,
  expected: "holds",
  options: { draws: { ...ROUNDS.draws, default: 200 } },

  async run({ draws }, lab) {
    const { noise, spread } = WAVE;
    const checks: Check[] = [],
      points: ChartPoint[] = [],
      bound = (K: number): number => (noise ** 2 + spread ** 2) / K;
    for (const sampled of [1, SAMPLED, CLIENTS]) {
      const sample = squares(await roundGradients("server", WAVE, draws, { sampled, frozen: "client" }, lab));
      const exact = (noise ** 2 + spread ** 2 * (CLIENTS - sampled) / (CLIENTS - 1)) / sampled;
      const held = checkMean("claim", `E‖g_s‖², K = ${sampled}`, sample, "≤", bound(sampled));
      const met = checkMean("claim", `Against its exact value, K = ${sampled}`, sample, "=", exact);
      checks.push(held, met);
      points.push(
        pointOf("Against the bound", sampled, held),
        pointOf("Against its exact value", sampled, met),
      );
      if (sampled > 1) continue;
      checks.push(checkMean("control", "E‖g_s‖² of one client", sample, "≤", bound(SAMPLED)));
      points.push(pointOf("One client's gradient", SAMPLED, checks.at(-1)!));
    }
    return {
      instance:
        `½(θ_s − y)² at its minimum; K of ${CLIENTS} clients, whose halves differ; ${draws} rounds for each K`,
      checks,
      charts: [{
        title: "Second moment of the server's gradient",
        x: { label: "Sampled clients K" },
        y: { label: "E‖g_s‖²" },
        points,
      }],
    };
  },
});

export const clientSecondMoment: Claim = claim({
  id: "ho-sfl/client-second-moment",
  paper: PAPER,
  label: "Lemma A.4",
  source: "result",
  statement:
    "A round's estimate has E‖ĝ‖² ≤ C₁(‖∇_c L‖² + σ² + κ²) + σ_ZO². The bound ignores the gain from K.",
  assumptions: `${VARIANCE} ${GAMMA}`,
  kind: "method",
  control: "The clients' scalars are summed, and not averaged.",
  expected: "holds",
  options: ROUNDS,

  async run({ draws }, lab) {
    const [held, summed] = await momentChecks(draws, DIRECTIONS, lab),
      [fewer] = await momentChecks(draws, DIRECTIONS / 2, lab);
    return {
      instance: instance(draws),
      checks: [fewer, held, summed],
      charts: [{
        title: "Second moment of a round's estimate, against its bound",
        x: { label: "Directions P" },
        y: { label: "E‖ĝ‖²" },
        points: [
          pointOf("HO-SFL", DIRECTIONS / 2, fewer),
          pointOf("HO-SFL", DIRECTIONS, held),
          pointOf("Summed", DIRECTIONS, summed),
        ],
      }],
    };
  },
});

export const bias: Claim = claim({
  id: "ho-sfl/bias",
  paper: PAPER,
  label: "Lemma A.6",
  source: "result",
  statement: "A round's estimate has ‖Eĝ − ∇_c L‖ ≤ b = μΓ²(d_c + 3)^(3/2)/2.",
  assumptions: `Clients are sampled uniformly. ${VARIANCE} ${GAMMA}`,
  kind: "method",
  control:
    "Each client probes seeds of its own; or half of the clients never answer, which skews the sampling.",
  expected: "holds",
  options: BIAS_ROUNDS,

  async run({ draws }, lab) {
    const checks = await biasChecks(draws, lab);
    return { instance: instance(draws), checks, charts: [biasChart(checks)] };
  },
});

export const biasVariance: Claim = claim({
  id: "ho-sfl/bias-variance",
  paper: PAPER,
  label: "Proposition 4.3, Eq. 24 and 25",
  source: "result",
  statement:
    "The same estimate meets both the bias bound of Lemma A.6 and the second-moment bound of Lemma A.4.",
  assumptions: `Clients are sampled uniformly. ${VARIANCE} ${GAMMA}`,
  kind: "method",
  control: "Those of the two lemmas: seeds of their own, skewed sampling, and summed scalars.",
  expected: "holds",
  options: BIAS_ROUNDS,

  async run({ draws }, lab) {
    const checks = await biasChecks(draws, lab);
    const moments = await momentChecks(Math.ceil(draws / 3), DIRECTIONS, lab);
    return { instance: instance(draws), checks: [...checks, ...moments], charts: [biasChart(checks)] };
  },
});
