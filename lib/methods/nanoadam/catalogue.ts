import type { Entry } from "../core/entry.ts";
import { adamRate, sparseRefusal } from "../core/sparse/company.ts";
import { nanoadam, NANOADAM_COSTS } from "./method.ts";

/** NanoAdam's row. */
export const NANOADAM_ROWS: Record<string, Entry> = {
  nanoadam: {
    about: "Trains the smallest entries of each tensor, and keeps moments for those alone",
    paper: "Pay Attention to Small Weights",
    schedule: nanoadam,
    defaults: (combination) => adamRate(combination, combination.adapter ? 3e-3 : 3e-4),
    refuses: sparseRefusal,
    costs: NANOADAM_COSTS,
  },
};
