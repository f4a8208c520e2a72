/** One client's estimate, given its example: Lemmas A.2 and A.5. */
import { real, whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { checkMean } from "../shared/checks.ts";
import { checkBias, localEstimates, squares } from "./estimates.ts";
import { biasBound, expansion, GAMMA, PAPER, probeVariance } from "./paper.ts";
import { clientGradient, WAVE } from "./wave.ts";

export const localSecondMoment: Claim = claim({
  id: "ho-sfl/local-second-moment",
  paper: PAPER,
  label: "Lemma A.2, Eq. 41",
  source: "result",
  statement: "One client's estimate has E‖ĝ‖² ≤ C₁‖g‖² + σ_ZO², where C₁ = 2(1 + (d_c + 1)/P). " +
    "As μ falls, the second moment is half the first term.",
  assumptions: GAMMA,
  kind: "method",
  control: "The scalar is ⟨λ, z̃⟩, without the anchor z.",
  expected: "holds",
  options: {
    dimensions: whole(8, "The client's dimension d_c", { min: 1, max: 4096 }),
    epsilon: real(1e-3, "The size μ of a probe", { min: 1e-4, max: 0.1 }),
    draws: whole(2400, "The directions that are probed", { min: 400, max: 65536 }),
  },

  async run({ dimensions, epsilon, draws }, lab) {
    const wave = { ...WAVE, dimensions }, squaredGradient = Math.cos(wave.angle) ** 2, counts = [1, 2, 4, 8];
    const anchor = Math.sqrt(dimensions) * Math.sin(wave.angle);
    const groupings = [...counts.map((directions) => ({ directions })), { directions: 8, shift: anchor }];
    const estimates = await localEstimates(wave, draws, epsilon, groupings, lab);
    const bound = (P: number): number =>
      expansion(dimensions, P) * squaredGradient + probeVariance(dimensions, epsilon);
    const checks: Check[] = [], points: ChartPoint[] = [];
    counts.forEach((P, i) => {
      const sample = squares(estimates[i]), exact = expansion(dimensions, P) / 2 * squaredGradient;
      checks.push(
        checkMean("claim", `E‖ĝ‖² against the bound, P = ${P}`, sample, "≤", bound(P)),
        checkMean("claim", `E‖ĝ‖² against Eq. 41, P = ${P}`, sample, "=", exact),
      );
      const point = { x: P, measured: sample.mean, error: sample.tolerance(exact) };
      points.push({ series: "Against Eq. 41", ...point, predicted: exact });
      points.push({ series: "Against the bound", ...point, predicted: bound(P) });
    });
    checks.push(
      checkMean("control", "E‖ĝ‖² without the anchor, P = 8", squares(estimates.at(-1)!), "≤", bound(8)),
    );
    return {
      instance: `z = sin(θ_c) with d_c = ${dimensions} and Γ = 1; μ = ${epsilon}; ${draws} directions`,
      checks,
      charts: [{
        title: "Second moment of one client's estimate",
        x: { label: "Directions P", log: true },
        y: { label: "E‖ĝ‖²", log: true },
        points,
      }],
    };
  },
});

export const localBias: Claim = claim({
  id: "ho-sfl/local-bias",
  paper: PAPER,
  label: "Lemma A.5",
  source: "result",
  statement: "One client's estimate has ‖Eĝ − g‖ ≤ b = μΓ²(d_c + 3)^(3/2)/2.",
  assumptions: `${GAMMA} A client with ReLU, such as the paper's ResNet, has no such Γ.`,
  kind: "method",
  control: "The client is a ReLU just above its kink.",
  expected: "holds",
  options: { draws: whole(1200, "The directions that are probed for each μ", { min: 400, max: 65536 }) },

  async run({ draws }, lab) {
    const estimate = async (
      shape: typeof WAVE.shape,
      angle: number,
      epsilon: number,
    ): Promise<Float32Array[]> =>
      (await localEstimates(
        { ...WAVE, dimensions: 1, shape, angle },
        draws,
        epsilon,
        [{ directions: 4 }],
        lab,
      ))[0];
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const epsilon of [0.01, 0.1, 1]) {
      const bound = biasBound(1, epsilon), kinked = await estimate("kinked", 0, epsilon);
      const found = checkBias(
        "claim",
        `Bias of ½θ|θ| at 0, μ = ${epsilon}`,
        kinked,
        Float64Array.of(0),
        bound,
      );
      // There ĝ = μ|u|³/2, and E|u|³ = 2√(2/π).
      const exact = Float64Array.of(epsilon * Math.sqrt(2 / Math.PI));
      checks.push(
        found,
        checkBias("claim", `Distance from its exact mean, μ = ${epsilon}`, kinked, exact, 0),
      );
      points.push({
        series: "½θ|θ| at 0",
        x: epsilon,
        measured: found.measured,
        error: found.tolerance,
        predicted: bound,
      });
    }
    const smoothed = clientGradient({ ...WAVE, spread: 0, noise: 0 }, [0]).map((g) => g * Math.exp(-1 / 2));
    const relu = await estimate("relu", 1e-6, 0.01);
    const control = checkBias(
      "control",
      "Bias of ReLU, μ = 0.01",
      relu,
      Float64Array.of(1),
      biasBound(1, 0.01),
    );
    checks.push(
      checkBias(
        "claim",
        "Distance of the sine's mean from exp(−μ²/2)·g, μ = 1",
        await estimate("sine", 0, 1),
        smoothed,
        0,
      ),
      control,
    );
    points.push({ series: "ReLU", x: 0.01, measured: control.measured, control: true });
    return {
      instance: `d_c = 1 and Γ = 1; ${draws} directions for each function and μ`,
      checks,
      charts: [{
        title: "Bias of one client's estimate, against its bound",
        x: { label: "Probe size μ", log: true },
        y: { label: "‖Eĝ − g‖", log: true },
        points,
      }],
    };
  },
});
