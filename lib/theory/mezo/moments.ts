/** The second moments of MeZO's estimate. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { mean, Sample, SIGMAS } from "../../base/statistics.ts";
import { make } from "../../methods/core/parts.ts";
import { mezo, type MezoOptions } from "../../methods/mezo/estimator.ts";
import { type Claim, claim } from "../claim.ts";
import { check, checkMean, doublings, type Role } from "../shared/checks.ts";
import { Ledger } from "../shared/ledger.ts";
import { Quadratic } from "../shared/surface.ts";
import { PAPER } from "./paper.ts";

/** A generous bound on float32's relative error in ‖ĝ‖². It matters at n = 1, where the ratio has no spread. */
const ROUNDING = 1e-5;

export const secondMoment: Claim = claim({
  id: "mezo/second-moment",
  paper: PAPER,
  label: "Lemma 2, Eq. 3",
  source: "result",
  statement:
    "An estimate from n directions in d dimensions has E‖ĝ‖² = (d + n − 1)/n · E‖g‖², where g is the " +
    "batch's gradient, so the safe learning rate shrinks by that factor.",
  assumptions: "The directions are uniform on the sphere of radius √d, or ±1, and the probe is small.",
  kind: "method",
  control: "The Gaussian noise of the algorithm itself, whose factor is (d + n + 1)/n.",
  expected: "holds",
  options: {
    dimensions: whole(6, "The dimensions d", { min: 2, max: 4096 }),
    directions: whole(4, "The most directions n", { min: 1, max: 256 }),
    draws: whole(800, "The estimates drawn for each n", { min: 200 }),
  },

  async run({ dimensions: d, directions: most, draws }, lab) {
    const ledger = new Ledger("n"), alongs = new Sample(), quadratic = new Quadratic(d);
    // E‖g‖² is measured as E ĝ·g, which shares most of its noise with ‖ĝ‖².
    const measure = async (
      role: Role,
      distribution: MezoOptions["distribution"],
      n: number,
      count: number,
    ) => {
      const drawn = await quadratic.draw(make(mezo, { distribution, directions: n }), count, lab);
      const pairs = drawn.map(({ estimate, g }) => [dot(estimate, estimate), dot(estimate, g)]);
      const [square, along] = [0, 1].map((i) => mean(pairs.map((pair) => pair[i])));
      const predicted = (d + n - 1) / n, residuals = new Sample(pairs.map(([a, b]) => a - predicted * b));
      const tolerance = SIGMAS * residuals.standardError / along + ROUNDING * predicted;
      ledger.add(
        distribution,
        n,
        check(role, `E‖ĝ‖² / E‖g‖², ${distribution}`, square / along, "=", predicted, tolerance),
      );
      if (role === "claim") pairs.forEach(([, b]) => alongs.add(b));
    };
    for (const n of doublings(1, most)) await measure("claim", "sphere", n, draws);
    for (const n of doublings(1, most)) await measure("claim", "rademacher", n, draws);
    // The control's excess is 2 and its spread about √(6d + 68), so it needs more draws as d grows.
    await measure("control", "gaussian", 1, Math.max(draws, 40 * (6 * d + 68)));
    return {
      instance: `a quadratic in ${d} dimensions with noisy batches; ${draws} estimates for each n`,
      checks: [...ledger.checks, checkMean("claim", "E ĝ·g is E‖g‖²", alongs, "=", Quadratic.BATCH_SQUARE)],
      charts: [{
        title: "The squared length of the estimate",
        x: { label: "Directions n", log: most > 1 },
        y: { label: "E‖ĝ‖² / E‖g‖²" },
        points: ledger.points,
      }],
    };
  },
});

export const gaussianCovariance: Claim = claim({
  id: "mezo/gaussian-covariance",
  paper: PAPER,
  label: "Lemma 5",
  source: "result",
  statement: "With Gaussian directions, E ĝĝᵀ = (1 + 1/n)·E ggᵀ + E‖g‖²·I/n.",
  assumptions: "The n directions are independent and share one batch, and the probe is small.",
  kind: "method",
  control: "Directions on the sphere in three dimensions, whose fourth moments are 3/5 of a Gaussian's.",
  expected: "holds",
  options: {
    dimensions: whole(3, "The dimensions d", { min: 3, max: 4096 }),
    directions: whole(2, "The most directions n", { min: 1, max: 256 }),
    draws: whole(4000, "The estimates drawn for each n", { min: 2000 }),
  },

  async run({ dimensions, directions: most, draws }, lab) {
    const ledger = new Ledger("n"), total = Quadratic.BATCH_SQUARE, quadratic = new Quadratic(dimensions, 2);
    const third = new Float64Array(dimensions).fill(1, 2, 3), { u, w } = quadratic;
    const axes = [
      { name: "along the true gradient", axis: u, batchSquare: 1 },
      { name: "along the batch noise", axis: w, batchSquare: total - 1 },
      { name: "across both", axis: third, batchSquare: 0 },
    ];
    for (const n of doublings(1, most)) {
      const drawn = await quadratic.draw(make(mezo, { directions: n }), draws, lab);
      axes.forEach(({ name, axis, batchSquare }, i) => {
        const moment = (other: Float64Array): Sample =>
          new Sample(drawn.map(({ estimate }) => dot(estimate, axis) * dot(estimate, other)));
        ledger.mean("claim", name, n, moment(axis), "=", (1 + 1 / n) * batchSquare + total / n);
        const j = (i + 1) % axes.length;
        ledger.checks.push(
          checkMean("claim", `Entry (${i + 1}, ${j + 1}), n = ${n}`, moment(axes[j].axis), "=", 0),
        );
      });
    }
    const small = new Quadratic(3, 2),
      onSphere = await small.draw(make(mezo, { distribution: "sphere" }), draws, lab);
    const along = new Sample(onSphere.map(({ estimate }) => dot(estimate, small.u) ** 2));
    ledger.mean("control", "sphere, along the true gradient", 1, along, "=", 2 + total);
    return {
      instance:
        `a quadratic in ${dimensions} dimensions with noisy batches; ${draws} estimates for each n, ` +
        "projected on three orthonormal axes",
      checks: ledger.checks,
      charts: [{
        title: "The diagonal of E ĝĝᵀ",
        x: { label: "Directions n", log: most > 1 },
        y: { label: "Mean square" },
        points: ledger.points,
      }],
    };
  },
});
