import type { Entry } from "../core/entry.ts";
import { neat, NEAT_COSTS } from "./method.ts";

/** The adapter that is a function of the frozen weight. */
export const NEAT_ROWS: Record<string, Entry> = {
  neat: {
    about: "A small network reads each frozen weight and gives its update; peft calls it PEANuT",
    paper: "NEAT: Nonlinear Parameter-efficient Adaptation of Pre-trained Models",
    trains: neat,
    costs: NEAT_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 3e-3 }),
  },
};
