/** A plug-in adds its own weights to whatever another method trains. */
import type { Adaptation } from "./parts.ts";

/** Attaches one and then the other. What both train, such as a new head, is listed once. */
export function inTurn(first: Adaptation, second: Adaptation): Adaptation {
  const both: Adaptation = async (model, seed) => [
    ...new Set([...await first(model, seed), ...await second(model, seed)]),
  ];
  return Object.assign(both, { onLoaded: first.onLoaded });
}
