import { ADAPTERS } from "./catalogue/adapters.ts";
import { BASELINES } from "./catalogue/baselines.ts";
import { BILEVEL_ZOFO } from "./catalogue/bilevel_zofo.ts";
import { HELENE } from "./catalogue/helene.ts";
import { HO_SFL_METHODS } from "./catalogue/ho_sfl.ts";
import { LORADA_METHODS } from "./catalogue/lorada.ts";
import { MEZO_FAMILY } from "./catalogue/mezo_family.ts";
import { NEAT_METHODS } from "./catalogue/neat.ts";
import { PREBACKRAZOR } from "./catalogue/prebackrazor.ts";
import { PROMPTS } from "./catalogue/prompts.ts";
import { SLTRAIN } from "./catalogue/sltrain.ts";
import { SPARSE } from "./catalogue/sparse.ts";
import { TOKENSEEK } from "./catalogue/tokenseek.ts";
import { ZEROTH_ORDER } from "./catalogue/zeroth_order.ts";
import { BLACK_BOX_METHODS } from "./catalogue/zo_pog.ts";
import { ZOSA_METHODS } from "./catalogue/zosa.ts";
import type { Entry } from "./entry.ts";

/** Every method by name. A row here enrols it in the shared tests, the command line and the manual. */
export const CATALOGUE: Readonly<Record<string, Entry>> = {
  ...BASELINES,
  ...ADAPTERS,
  ...NEAT_METHODS,
  ...LORADA_METHODS,
  ...SLTRAIN,
  ...PROMPTS,
  ...ZEROTH_ORDER,
  ...MEZO_FAMILY,
  ...HELENE,
  ...ZOSA_METHODS,
  ...PREBACKRAZOR,
  ...TOKENSEEK,
  ...SPARSE,
  ...BLACK_BOX_METHODS,
  ...BILEVEL_ZOFO,
  ...HO_SFL_METHODS,
};
