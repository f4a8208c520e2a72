import type { Entry } from "../core/entry.ts";
import type { Part } from "../core/parts.ts";
import { bbt, bdpl } from "./baselines.ts";
import { searchSlots } from "./schedule.ts";
import type { Search } from "./search.ts";
import { zoPog } from "./zo_pog.ts";

/** The methods that can work on a service, by their names in the catalogue. */
export const SEARCHES: Readonly<Record<string, Part<Search>>> = { "zo-pog": zoPog, bbt, bdpl };

/** ZO-PoG and its baselines, which see a model only through queries. */
export const ZO_POG_ROWS: Record<string, Entry> = {
  "zo-pog": {
    about:
      "Learns a prompt from losses alone: its tokens by policy gradient, and an offset by finite differences",
    paper: "Collaborative Discrete-Continuous Black-Box Prompt Learning for Language Models",
    ...searchSlots("zo-pog", zoPog),
    defaults: () => ({ learningRate: 0.01, steps: 50 }),
  },
  bbt: {
    about:
      "Learns an offset to a fixed prompt from losses alone, by CMA-ES; the rate is its starting deviation",
    paper: "Black-Box Tuning for Language-Model-as-a-Service",
    ...searchSlots("bbt", bbt),
    defaults: () => ({ learningRate: 1, projectionScale: 1, steps: 60 }),
  },
  bdpl: {
    about: "Learns a prompt's tokens from losses alone, by policy gradient on their probabilities",
    paper: "Black-box Prompt Learning for Pre-trained Language Models",
    ...searchSlots("bdpl", bdpl),
    defaults: () => ({ learningRate: 3e-3, steps: 60 }),
  },
};
