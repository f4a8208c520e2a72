/** The plain rows that a verifier returns. Verdict cards, charts and `--json` are functions of these. */

/** What a run showed about a claim. docs/verifying.md defines each. */
export type Verdict = "holds" | "conditional" | "misprint" | "refuted" | "untestable" | "inconclusive";

/**
 * The part that a check plays in the verdict.
 *
 * - `claim`: the prediction, in its corrected form and under any further assumption. It must be met.
 * - `control`: a broken method or assumption. The same test must reject it.
 * - `unassumed`: the prediction without the further assumption. Missed, it makes the claim conditional.
 * - `printed`: the form as printed, where another is evidently meant. Missed, it makes a misprint.
 * - `counterexample`: the conclusion on an instance that meets every assumption. Missed, it refutes.
 *
 * @internal
 */
export type CheckRole = "claim" | "control" | "unassumed" | "printed" | "counterexample";

/** One comparison of a measurement with a prediction. */
export interface Check {
  /** "claim", "control", "unassumed", "printed" or "counterexample". */
  role: CheckRole;
  /** What was compared. */
  description: string;
  /** What the run gave. */
  measured: number;
  /** How the measurement should stand to the prediction. */
  relation: "=" | "≤" | "≥";
  /** What theory gives. */
  predicted: number;
  /** From standard errors or a rounding bound. */
  tolerance: number;
  /** The relation holds within the tolerance. */
  met: boolean;
}

/**
 * One measurement of a chart, beside what theory predicts for it.
 *
 * @internal
 */
export interface ChartPoint {
  series: string;
  x: number;
  measured: number;
  /** Half the length of the error bar: the tolerance of the test. */
  error?: number;
  /** Drawn as a line through the series; absent where the series has no prediction of its own. */
  predicted?: number;
  /** The series is a control, which is meant to miss. */
  control?: boolean;
}

/** The rows of one measured-against-predicted chart. */
export interface ClaimChart {
  /** The heading. */
  title: string;
  /** The horizontal axis. */
  x: { label: string; log?: boolean };
  /** The vertical axis. */
  y: { label: string; log?: boolean };
  /** The measurements, each beside its prediction. */
  points: ChartPoint[];
}

/** The outcome of one claim: one row of `verify --json`. */
export interface ClaimResult {
  /** Such as "agzo/cosine". */
  id: string;
  /** The paper, and the version of it that was read. */
  paper: { title: string; version: string };
  /** Where the statement stands in the paper, or that it is our derivation. */
  label: string;
  /** The claim, in our words. */
  statement: string;
  /** What it takes for granted. */
  assumptions: string;
  /** `method`: the code that trains was run. `mathematics`: an idealised object, in float64. */
  kind: "method" | "mathematics";
  /** What the experiment ran on, in words. */
  instance: string;
  /** What the control breaks. */
  control: string;
  /** The further assumption, the intended form, or why no experiment decides the claim. */
  qualification?: string;
  /** Computed from `checks`. */
  verdict: Verdict;
  /** The verdict on record. */
  expected: Verdict;
  /** The recorded verdict was reproduced. */
  ok: boolean;
  /** Every control missed the prediction, as it should. */
  controlRejected: boolean;
  /** The comparisons that were made. */
  checks: Check[];
  /** Measured against predicted. */
  charts: ClaimChart[];
  /** The seed that it ran with. */
  seed: number;
  /** How long the experiment took. */
  seconds: number;
}
