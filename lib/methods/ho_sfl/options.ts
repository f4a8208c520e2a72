/** The settings of HO-SFL and of the split baselines. */
import { TunebookError } from "../../base/errors.ts";
import { choice, flag, type Options, real, whole } from "../../base/options.ts";

/** What every split method has. */
export interface FederationOptions {
  clients: number;
  sampled: number;
  cut: number;
  partition: "iid" | "dirichlet";
  concentration: number;
  weighting: "uniform" | "size";
}

/** Their options. */
export const FEDERATION: Options<FederationOptions> = {
  clients: whole(10, "The number M of clients", { min: 1, max: 100_000 }),
  sampled: whole(3, "The clients K in a round, each with a batch of its own; at most M are used", { min: 1 }),
  cut: whole(0, "The blocks that a client holds after the embeddings; 0 for a quarter of them", { min: 0 }),
  partition: choice(["iid", "dirichlet"], "Deal the examples out evenly, or each class in Dirichlet shares"),
  concentration: real(1, "The Dirichlet α: the lower, the more the clients' classes differ", { min: 1e-3 }),
  weighting: choice(["uniform", "size"], "Average the clients equally, or by their numbers of examples"),
};

/** HO-SFL's settings. */
export interface HoSflOptions extends FederationOptions {
  directions: number;
  epsilon: number;
  overlap: boolean;
  frozen: "none" | "client" | "server";
  clientRate: number;
}

/** Their options. */
export const HO_SFL_OPTIONS: Options<HoSflOptions> = {
  ...FEDERATION,
  directions: whole(2, "The number P of directions that a client probes", { min: 1, max: 65536 }),
  epsilon: real(1e-3, "The size μ of a probe", { above: 0 }),
  overlap: flag(true, "Probe while the server works, which holds P activations, and not after its answer"),
  frozen: choice(["none", "client", "server"], "The side that is not trained, as a baseline"),
  clientRate: real(1, "The clients' learning rate as a multiple of the server's", { above: 0 }),
};

/** The number of blocks on the client, for a model of `depth` blocks. */
export function cutOf(model: string, depth: number, cut: number): number {
  if (cut <= depth) return cut || Math.max(1, Math.round(depth / 4));
  throw new TunebookError(`Cannot cut "${model}" after ${cut} blocks: set "cut" to at most ${depth}`);
}

/** K, which is never more than M. */
export function sampledOf({ clients, sampled }: FederationOptions): number {
  return Math.min(clients, sampled);
}
