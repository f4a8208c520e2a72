/** "QLoRA: Efficient Finetuning of Quantized LLMs": LoRA on a model whose blocks' matrices are held in four bits. */
import { TunebookError } from "../../base/errors.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import {
  type FourBit,
  fourBitBytes,
  fourBitLinear,
  packFourBit,
  UnpackFourBit,
} from "../../gpu/ops/four_bit.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import type { Entry } from "../core/entry.ts";
import type { Costs } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { lora, LORA_COSTS, LORA_OPTIONS, type LoraOptions } from "./lora.ts";

/** Takes the place of a layer's released weight. Merging it gives the layer its rounded weight as float32. */
export class FourBitWeight implements Adapter<Tensor> {
  /** Stored and never trained. */
  readonly parameters: [codes: Parameter, scales: Parameter];

  /** Takes `packed` over. */
  constructor(readonly layer: Linear, { codes, scales }: FourBit) {
    this.parameters = [
      new Parameter(`${layer.name}.weight.codes`, codes, "adapter"),
      new Parameter(`${layer.name}.weight.scales`, scales, "adapter"),
    ];
  }

  apply(pass: Pass, x: Tensor): Tensor {
    const { weight, bias } = this.layer;
    return fourBitLinear(x, this.#packed(), weight.shape, bias && pass.read(bias));
  }

  weightChange(): Tensor {
    return UnpackFourBit(this.#packed(), { shape: this.layer.weight.shape });
  }

  #packed(): FourBit {
    return { codes: this.parameters[0].tensor, scales: this.parameters[1].tensor };
  }
}

/** Embeddings, norms, heads and the layers that a user has frozen stay as they are. */
function isPacked({ role, weight }: Linear): boolean {
  return role !== undefined && weight.role === "backbone";
}

function packedLayers(model: Model): Linear[] {
  return model.sites.filter((site) => site instanceof Linear).filter(isPacked);
}

/** Rounds a backbone layer's weight to four bits and frees its float32 values, unless that has been done. */
export async function holdInFourBits(layer: Linear): Promise<void> {
  if (!isPacked(layer) || layer.adapters[0] instanceof FourBitWeight) return;
  await yieldToEventLoop();
  const values = await layer.weight.tensor.data<"float32">();
  for (let i = 0; i < values.length; i++) {
    if (Number.isFinite(values[i])) continue;
    throw new TunebookError(
      `Cannot round "${layer.weight.name}" to four bits: it holds ${values[i]}; check the model's weights`,
    );
  }
  layer.releaseWeight();
  layer.adapters.unshift(new FourBitWeight(layer, packFourBit(values)));
}

/** LoRA over 4-bit weights. A checkpoint's layers are rounded as they are read, so it is never whole in float32. */
export const qlora: Part<Adaptation, LoraOptions> = part(LORA_OPTIONS, (options): Adaptation => {
  const adapt: Adaptation = async (model, seed) => {
    for (const layer of packedLayers(model)) await holdInFourBits(layer);
    return lora.create(options)(model, seed);
  };
  return Object.assign(adapt, { onLoaded: holdInFourBits });
});

/** LoRA's cost, with codes and scales in place of each matrix, and one matrix unpacked at a time. */
export const QLORA_COSTS: Costs<LoraOptions> = {
  trains(options, workload) {
    const layers = packedLayers(workload.model);
    const packed = layers.map((site) => ({
      site,
      trains: [],
      storedBytes: fourBitBytes(site.weight.size),
      savesInput: false,
      workingFloats: site.weight.size,
    }));
    return {
      additions: [...packed, ...LORA_COSTS.trains!(options, workload).additions!],
      freed: layers.map(({ weight }) => weight),
    };
  },
};

/** Its row in the catalogue. */
export const QLORA_ROWS: Record<string, Entry> = {
  qlora: {
    about: "LoRA on a model whose blocks' matrices are held in four bits",
    paper: "QLoRA: Efficient Finetuning of Quantized LLMs",
    trains: qlora,
    costs: QLORA_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
};
