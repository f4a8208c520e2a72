import { AGZO_ROWS } from "./agzo/catalogue.ts";
import { ADAM_8BIT_ROWS } from "./baselines/adam_8bit.ts";
import { BITFIT_ROWS } from "./baselines/bitfit.ts";
import { CMA_ES_ROWS } from "./baselines/cma_es.ts";
import { DORA_ROWS } from "./baselines/dora.ts";
import { FULL_ROWS } from "./baselines/full.ts";
import { GALORE_ROWS } from "./baselines/galore.ts";
import { HYDRALORA_ROWS } from "./baselines/hydralora.ts";
import { LION_ROWS } from "./baselines/lion.ts";
import { LORA_ROWS } from "./baselines/lora.ts";
import { LOW_RANK_ROWS } from "./baselines/low_rank.ts";
import { MELORA_ROWS } from "./baselines/melora.ts";
import { MOMENTUM_ROWS } from "./baselines/momentum.ts";
import { OPTIMIZER_ROWS } from "./baselines/optimizers.ts";
import { PER_LAYER_ROWS } from "./baselines/per_layer.ts";
import { PREFIX_ROWS } from "./baselines/prefix.ts";
import { PROMPT_ROWS } from "./baselines/prompt.ts";
import { QLORA_ROWS } from "./baselines/qlora.ts";
import { QUANTA_ROWS } from "./baselines/quanta.ts";
import { R_ADAZO_ROWS } from "./baselines/r_adazo.ts";
import { RELORA_ROWS } from "./baselines/relora.ts";
import { SPARSE_ROWS } from "./baselines/sparse.ts";
import { SUBSPACE_PROMPT_ROWS } from "./baselines/subspace_prompt.ts";
import { BAYESTUNE_ROWS } from "./bayestune/catalogue.ts";
import { BILEVEL_ZOFO_ROWS } from "./bilevel_zofo/catalogue.ts";
import { BORA_ROWS } from "./bora/catalogue.ts";
import { BACKPROP_ROWS } from "./core/backprop.ts";
import { DESCENT_ROWS } from "./core/descent.ts";
import { GUIDED_ZO_ROWS } from "./guided_zo/catalogue.ts";
import { HELENE_ROWS } from "./helene/catalogue.ts";
import { HO_SFL_ROWS } from "./ho_sfl/catalogue.ts";
import { LORADA_ROWS } from "./lorada/catalogue.ts";
import { MEZO_ROWS } from "./mezo/catalogue.ts";
import { NANOADAM_ROWS } from "./nanoadam/catalogue.ts";
import { NEAT_ROWS } from "./neat/catalogue.ts";
import { PREBACKRAZOR_ROWS } from "./prebackrazor/catalogue.ts";
import { Registry, type Rows } from "./registry.ts";
import { SLTRAIN_ROWS } from "./sltrain/catalogue.ts";
import { TOKENSEEK_ROWS } from "./tokenseek/catalogue.ts";
import { ZO_POG_ROWS } from "./zo_pog/catalogue.ts";
import { ZOOP_ROWS } from "./zoop/catalogue.ts";
import { ZOSA_ROWS } from "./zosa/catalogue.ts";

const BUILT_IN: readonly Rows[] = [
  FULL_ROWS,
  BACKPROP_ROWS,
  OPTIMIZER_ROWS,
  DESCENT_ROWS,
  MEZO_ROWS,
  AGZO_ROWS,
  ZOOP_ROWS,
  GUIDED_ZO_ROWS,
  HELENE_ROWS,
  ZOSA_ROWS,
  BORA_ROWS,
  NEAT_ROWS,
  LORADA_ROWS,
  SLTRAIN_ROWS,
  NANOADAM_ROWS,
  BAYESTUNE_ROWS,
  PREBACKRAZOR_ROWS,
  TOKENSEEK_ROWS,
  BILEVEL_ZOFO_ROWS,
  ZO_POG_ROWS,
  HO_SFL_ROWS,
  LORA_ROWS,
  QLORA_ROWS,
  DORA_ROWS,
  MELORA_ROWS,
  HYDRALORA_ROWS,
  QUANTA_ROWS,
  BITFIT_ROWS,
  PREFIX_ROWS,
  PROMPT_ROWS,
  SUBSPACE_PROMPT_ROWS,
  LOW_RANK_ROWS,
  RELORA_ROWS,
  GALORE_ROWS,
  SPARSE_ROWS,
  CMA_ES_ROWS,
  MOMENTUM_ROWS,
  LION_ROWS,
  R_ADAZO_ROWS,
  ADAM_8BIT_ROWS,
  PER_LAYER_ROWS,
];

/** Every method that can be named now: the built-in ones, and then those from `defineMethod`. */
export const METHODS: Registry = new Registry();
for (const [name, entry] of BUILT_IN.flatMap((rows) => Object.entries(rows))) METHODS.add(name, entry);

/** The built-in methods by name. A row here enrols it in the shared tests, the command line and the manual. */
export const CATALOGUE: Rows = METHODS.rows;
