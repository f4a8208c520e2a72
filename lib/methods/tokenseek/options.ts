import { choice, flag, type Options, real, whole } from "../../base/options.ts";

/** How tokens are scored (§3.2.1). */
export interface ScoreOptions {
  contextWeight: number;
  gradientWeight: number;
  gradientSum: "magnitudes" | "signed";
  scoreDepth: number;
}

/** How the backward pass is confined to the chosen tokens (§3.2.2). */
export interface DitchOptions {
  tokenLoss: "all" | "chosen";
  ditchedKeys: "auto" | "saved" | "recomputed";
}

/** The settings of every method that backpropagates through a share of the tokens. */
export interface ShareOptions extends DitchOptions {
  tokenShare: number;
  keepAnswer: boolean;
  clip: number;
}

/** TokenSeek's settings. */
export interface TokenSeekOptions extends ShareOptions, ScoreOptions {
  tokenChoice: "best" | "random" | "first" | "misranked";
}

/** The options that do not concern scores. */
export const SHARE_OPTIONS: Options<ShareOptions> = {
  tokenShare: real(0.1, "The share ρ of each sequence's tokens that gets a gradient, rounded up", {
    above: 0,
    max: 1,
  }),
  keepAnswer: flag(
    true,
    "A repair: if all chosen tokens lie in a prompt, which has no loss, swap the worst for the completion's " +
      "best. Without it such an example gives no gradient",
  ),
  tokenLoss: choice(
    ["all", "chosen"],
    "In a loss over words, divide the chosen tokens' gradient by the count of all predicted words, or of their own",
  ),
  ditchedKeys: choice(
    ["auto", "saved", "recomputed"],
    "Save the other tokens' keys and values as the paper does, or save their inputs and project them again; " +
      "auto takes the smaller. The gradient is the same",
  ),
  clip: real(0, "The largest norm of the whole gradient; 0 for no limit", { min: 0 }),
};

/** All of TokenSeek's options. */
export const TOKENSEEK_OPTIONS: Options<TokenSeekOptions> = {
  ...SHARE_OPTIONS,
  tokenChoice: choice(
    ["best", "random", "first", "misranked"],
    "The tokens with the best scores; random ones in each step; the first; or half the best and half from the " +
      "40th percentile of rank on (Table S11)",
  ),
  contextWeight: real(5, "The weight α of the attention that a token receives", { min: 0 }),
  gradientWeight: real(5, "The weight β of the size of a token's gradient", { min: 0 }),
  gradientSum: choice(
    ["magnitudes", "signed"],
    "Sum the magnitudes of a token's gradient as the text says, or its signed entries as Eq. 4 is printed",
  ),
  scoreDepth: whole(1, "The gradient is taken at the input of this block, counted from the top", { min: 1 }),
};
