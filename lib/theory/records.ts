/** The plain rows that a verifier returns. Verdict cards, charts and `--json` are functions of these. */

/** What a run showed about a claim. docs/verifying.md defines each. */
export type Verdict = "holds" | "conditional" | "misprint" | "refuted" | "untestable" | "inconclusive";

/**
 * A numbered result of a paper, a step of a proof, an equation or remark, or a derivation that no paper states.
 *
 * @internal
 */
export type ClaimSource = "result" | "proof-step" | "remark" | "derivation";

/**
 * What the claim's own checks change of the printed statement, so that it is met. `inPaper` says where the paper
 * itself relies on that assumption, or gives that form.
 *
 * - `reads`: another reading that the printed words allow.
 * - `assumes`: a further assumption, under which the printed conclusion is met.
 * - `corrects`: something printed that has to be replaced.
 *
 * @internal
 */
export type Repair =
  | { reads: string }
  | { assumes: string; inPaper?: string }
  | { corrects: string; inPaper?: string };

/**
 * The part that a check plays in the verdict. An experiment makes three kinds:
 *
 * - `claim`: the prediction, with its repair if it has one. It must be met.
 * - `control`: a broken method or assumption. The same test must reject it.
 * - `printed`: the statement as printed, without the repair.
 *
 * In a result, a `printed` check is called `unassumed` if the verdict is conditional, and `counterexample` if it is
 * refuted.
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
  /** The reading of the statement that was tested, where its words allow several. */
  reading?: string;
  /** Whether the instance meets each printed assumption. Only one that meets them all can refute. */
  meets?: Record<string, boolean>;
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
  /** What kind of statement it is. */
  source?: ClaimSource;
  /** The numbered result that it tests, such as "Lemma 3". Several claims may test one. */
  numbered?: string;
  /** The claim whose error this one locates. Tallies count that error once, there. */
  countedWith?: string;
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
  /** What was changed of the printed statement so that it is met. */
  repair?: Repair;
  /** Computed from `checks`, `repair` and `source`. */
  verdict: Verdict;
  /** The part of the rule that decided a negative or inconclusive verdict. */
  reason?: string;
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
