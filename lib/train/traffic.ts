import { TunebookError } from "../base/errors.ts";
import { ledgerOf, type Traffic, trafficIn } from "../methods/ho_sfl/ledger.ts";
import type { Run } from "./run.ts";

/**
 * The bytes that passed between the server and the clients of a split method, counted from the encoded messages.
 *
 * @example
 * ```ts
 * import { trafficOf, tune } from "../../mod.ts";
 *
 * const { aggregation } = trafficOf(await tune({ method: "ho-sfl", steps: 10 }));
 * ```
 */
export function trafficOf(run: Run): Traffic {
  if (!("clients" in run.options)) {
    throw new TunebookError(`Cannot count the traffic of ${run.method}: use a split method, such as ho-sfl`);
  }
  return trafficIn(ledgerOf({ values: { ...run.snapshot.stateValues } }));
}
