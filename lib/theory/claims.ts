import { TunebookError, unknownName } from "../base/errors.ts";
import { AGZO_CLAIMS } from "./agzo/claims.ts";
import { BAYESTUNE_CLAIMS } from "./bayestune/claims.ts";
import { BILEVEL_ZOFO_CLAIMS } from "./bilevel_zofo/claims.ts";
import { BORA_CLAIMS } from "./bora/claims.ts";
import type { Claim } from "./claim.ts";
import { GUIDED_ZO_CLAIMS } from "./guided_zo/claims.ts";
import { HELENE_CLAIMS } from "./helene/claims.ts";
import { HO_SFL_CLAIMS } from "./ho_sfl/claims.ts";
import { LORADA_CLAIMS } from "./lorada/claims.ts";
import { MEZO_CLAIMS } from "./mezo/claims.ts";
import { NANOADAM_CLAIMS } from "./nanoadam/claims.ts";
import { NEAT_CLAIMS } from "./neat/claims.ts";
import { PREBACKRAZOR_CLAIMS } from "./prebackrazor/claims.ts";
import { SLTRAIN_CLAIMS } from "./sltrain/claims.ts";
import { TOKENSEEK_CLAIMS } from "./tokenseek/claims.ts";
import { ZO_POG_CLAIMS } from "./zo_pog/claims.ts";
import { ZOOP_CLAIMS } from "./zoop/claims.ts";
import { ZOSA_CLAIMS } from "./zosa/claims.ts";

/** Every built-in claim. A row here enrols it in the tests and the command line. */
export const CLAIMS: readonly Claim[] = [
  ...AGZO_CLAIMS,
  ...ZOOP_CLAIMS,
  ...HELENE_CLAIMS,
  ...MEZO_CLAIMS,
  ...GUIDED_ZO_CLAIMS,
  ...ZOSA_CLAIMS,
  ...BILEVEL_ZOFO_CLAIMS,
  ...ZO_POG_CLAIMS,
  ...HO_SFL_CLAIMS,
  ...BORA_CLAIMS,
  ...NEAT_CLAIMS,
  ...LORADA_CLAIMS,
  ...SLTRAIN_CLAIMS,
  ...TOKENSEEK_CLAIMS,
  ...NANOADAM_CLAIMS,
  ...BAYESTUNE_CLAIMS,
  ...PREBACKRAZOR_CLAIMS,
];

/** The three theorems that the tour and the report check. */
export const HEADLINE_CLAIMS: readonly string[] = ["agzo/cosine", "zoop/mse-scaling", "bora/rank-bound"];

const defined = new Map<string, Claim>();

/** Adds a user's claim to those that can be named, in place of an earlier one of theirs with its id. */
export function enrol(claim: Claim): void {
  if (CLAIMS.some(({ id }) => id === claim.id)) {
    throw new TunebookError(
      `Cannot define the claim "${claim.id}": a built-in claim has that id; ` +
        `choose another, such as "mine/${claim.id.split("/")[1]}"`,
    );
  }
  defined.set(claim.id, claim);
}

/** The claim with this id. */
export function claimNamed(id: string): Claim {
  const claims = claimsMatching([]), found = claims.find((claim) => claim.id === id);
  if (!found) throw unknownName("claim", String(id), claims.map((claim) => claim.id));
  return found;
}

/** The claims whose ids start with any of `prefixes`, or all of them. A whole id names only itself. */
export function claimsMatching(prefixes: readonly string[]): Claim[] {
  const claims = [...CLAIMS, ...defined.values()];
  if (prefixes.length === 0) return claims;
  const matches = prefixes.flatMap((prefix) => {
    const exact = claims.filter(({ id }) => id === prefix);
    const found = exact.length > 0 ? exact : claims.filter(({ id }) => id.startsWith(prefix));
    if (found.length > 0) return found;
    throw unknownName("claim", String(prefix), claims.flatMap(({ id }) => [id, id.split("/")[0]]));
  });
  return [...new Set(matches)];
}
