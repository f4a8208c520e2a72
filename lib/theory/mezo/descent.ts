/** What one step of MeZO gains. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { mean, Sample } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo } from "../../methods/mezo/estimator.ts";
import { type Claim, claim } from "../claim.ts";
import { check, checkMean, type Role } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { Quadratic } from "../shared/surface.ts";
import { type Noise, PAPER, slowdown } from "./paper.ts";

export const descentLemma: Claim = claim({
  id: "mezo/descent",
  paper: PAPER,
  label: "Lemma 1",
  source: "result",
  statement: "A step along an unbiased estimate ĝ has E ΔL ≤ −η‖∇L‖² + ½η²ℓ·E‖ĝ‖².",
  assumptions: "The loss is ℓ-smooth. Here its Hessian is ℓ·I, where the bound is attained.",
  kind: "method",
  control: "The same bound with half the true ℓ.",
  expected: "holds",
  options: {
    dimensions: whole(10, "The dimensions d", { min: 2, max: 4096 }),
    draws: whole(3000, "The estimates drawn", { min: 500 }),
  },

  async run({ dimensions, draws }, lab) {
    const quadratic = new Quadratic(dimensions), ledger = new Ledger("η·(d + 2)");
    const estimates = (await quadratic.draw(make(mezo), draws, lab)).map(({ estimate }) => estimate);
    const record = (role: Role, series: string, x: number, smoothness: number): void => {
      const rate = x / (dimensions + 2),
        changes = estimates.map((estimate) => quadratic.change(estimate, rate));
      const bounds = estimates.map((estimate) =>
        -rate + rate ** 2 * smoothness * dot(estimate, estimate) / 2
      );
      const tolerance = new Sample(changes.map((change, i) => change - bounds[i])).tolerance();
      ledger.add(
        series,
        x,
        check(role, series, mean(changes), "≤", mean(bounds), tolerance),
      );
    };
    for (const x of [0.25, 0.5, 1, 2, 3, 4]) record("claim", "Mean change in loss", x, 1);
    record("control", "The same, against ℓ/2", 4, 0.5);
    return {
      instance: `an isotropic quadratic in ${dimensions} dimensions with noisy batches; ${draws} estimates`,
      checks: ledger.checks,
      charts: [{
        title: "One step's change in loss, and its bound",
        x: { label: "Learning rate η·(d + 2)" },
        y: { label: "E ΔL" },
        points: ledger.points.filter(({ control }) => !control), // the control shares its measurement
      }],
    };
  },
});

type Described = Pick<Claim, "id" | "label" | "statement" | "assumptions">;

/** A bound on E ΔL at the rate `rateOf` gives, on Hessians of low rank, where it is attained. */
function lowRankClaim(
  described: Described,
  noise: Noise,
  theory: (gamma: number) => { rate: number; bound: number },
): Claim {
  return claim({
    ...described,
    paper: PAPER,
    source: "result",
    kind: "method",
    control: "A Hessian of full rank, with the same r claimed for it.",
    expected: "holds",
    options: {
      rank: whole(4, "The rank r of the Hessian", { min: 2, max: 64 }),
      dimensions: whole(256, "The most dimensions d; at least 16r are used", { min: 32, max: 65536 }),
      directions: whole(1, "The directions n", { min: 1, max: 16 }),
      draws: whole(2000, "The estimates drawn for each d", { min: 500 }),
    },

    async run({ rank, dimensions, directions, draws }, lab) {
      const ledger = new Ledger("d"), estimator = make(mezo, { distribution: noise, directions });
      const largest = Math.max(dimensions, 16 * rank);
      for (const d of [4 * rank, largest]) {
        const { rate, bound } = theory(slowdown(noise, d, rank, directions));
        const drawn = await new Quadratic(d, rank).draw(estimator, draws, lab);
        // At x = 0 the estimate does not depend on the Hessian, so one set of draws serves both.
        const changes = (curved: number): Sample => {
          const quadratic = new Quadratic(d, curved, rank);
          return new Sample(drawn.map(({ estimate }) => quadratic.change(estimate, rate)));
        };
        ledger.mean("claim", `Hessian of rank ${rank}`, d, changes(rank), "≤", bound);
        ledger.checks.push(checkMean("claim", `The bound is attained, d = ${d}`, changes(rank), "≥", bound));
        if (d === largest) ledger.mean("control", "Hessian of full rank", d, changes(d), "≤", bound);
      }
      return {
        instance: `quadratics whose Hessian projects on ${rank} coordinates, with noisy batches; ${draws} ` +
          `estimates for each d`,
        checks: ledger.checks,
        charts: [{
          title: "One step's change in loss, and its bound",
          x: { label: "Dimensions d", log: true },
          y: { label: "E ΔL" },
          // The control lies so far above that it would flatten the rest.
          points: ledger.points.filter(({ control }) => !control),
        }],
      };
    },
  });
}

/** Both theorems' bound, with ℓ = ‖∇L‖ = 1, at half the rate that minimises it. */
function theorem(gamma: number): { rate: number; bound: number } {
  const rate = 0.5 / (gamma * Quadratic.BATCH_SQUARE);
  return { rate, bound: -rate + rate ** 2 * gamma * Quadratic.BATCH_SQUARE / 2 };
}

const LOCAL_RANK = "Near θ the Hessian lies below a matrix H with ‖H‖ ≤ ℓ and tr(H)/‖H‖ ≤ r";

export const dimensionFree: Claim = lowRankClaim(
  {
    id: "mezo/dimension-free",
    label: "Theorem 1",
    statement:
      "E ΔL ≤ −η‖∇L‖² + ½η²ℓγ·E‖g‖² with γ = 1 + (dr + d − 2)/(n(d + 2)), which stays bounded as d grows.",
    assumptions: `${LOCAL_RANK} (Assumption 1), and the directions are uniform on the sphere.`,
  },
  "sphere",
  theorem,
);

export const stepSize: Claim = lowRankClaim(
  {
    id: "mezo/step-size",
    label: "Corollary 1",
    statement: "At 1/γ of SGD's learning rate, a step earns 1/γ of the decrease that SGD's bound guarantees.",
    assumptions: `Those of Theorem 1. SGD's rate here is the best for its bound, ‖∇L‖²/(ℓ·E‖g‖²).`,
  },
  "sphere",
  (gamma) => {
    const sgdRate = 1 / Quadratic.BATCH_SQUARE,
      sgdBound = -sgdRate + sgdRate ** 2 * Quadratic.BATCH_SQUARE / 2;
    return { rate: sgdRate / gamma, bound: sgdBound / gamma };
  },
);

export const dimensionFreeGaussian: Claim = lowRankClaim(
  {
    id: "mezo/dimension-free-gaussian",
    label: "Theorem 2",
    statement: "With Gaussian directions the bound of Theorem 1 holds with γ = (r + n + 1)/n, up to a term " +
      "exponentially small in nd.",
    assumptions:
      `${LOCAL_RANK} (Assumption 2). A quadratic meets this everywhere, so the extra term is not exercised.`,
  },
  "gaussian",
  theorem,
);
