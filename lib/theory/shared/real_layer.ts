/** The real instance of the claims about layers: one layer of MiniLM, with review sentences and their true loss. */
import { TunebookError } from "../../base/errors.ts";
import { choice, type Options, text } from "../../base/options.ts";
import type { Example } from "../../data/dataset.ts";
import { loadData } from "../../data/load.ts";
import { targetLayers } from "../../methods/core/targets.ts";
import type { TextClassifier } from "../../models/heads/classifier.ts";
import type { Linear } from "../../models/layers.ts";
import { loadModel } from "../../models/load.ts";
import type { Model } from "../../models/model.ts";
import { sitesIn } from "../../models/site.ts";
import type { Lab } from "../claim.ts";
import { activationsAt, Tail } from "./tail.ts";

/** Where a claim about a layer runs. */
export interface Where {
  model: "synthetic" | "minilm";
  layer: string;
}

/** Its options. */
export const WHERE: Options<Where> = {
  model: choice(
    ["synthetic", "minilm"],
    "A made-up layer, or one of the pretrained MiniLM with review sentences",
  ),
  layer: text("encoder.layer.5.attention.output.dense", "The linear layer of MiniLM"),
};

/** A layer, the model around it, and examples for it. */
export interface LayerInstance extends Disposable {
  model: Model;
  layer: Linear;
  examples: Example[];
  description: string;
}

/** Loads MiniLM from the layer's block on, with `count` training sentences drawn by the lab's seed. */
export async function realLayer(name: string, count: number, lab: Lab): Promise<LayerInstance> {
  const data = await loadData("reviews"),
    examples = lab.random("sentences").shuffled(data.train).slice(0, count);
  const whole = await loadModel("minilm", data) as TextClassifier;
  try {
    const [layer, ...others] = targetLayers(whole, [name]);
    if (others.length > 0) {
      throw new TunebookError(`"${name}" names several layers: choose one, such as "${layer.name}"`);
    }
    const cut = whole.network.blocks.findIndex((block) => sitesIn([block]).includes(layer));
    const model = new Tail(whole, cut, await activationsAt(whole, cut, examples, lab.signal));
    const description =
      `${layer.name} of MiniLM (${layer.outputs}×${layer.inputs}) with ${examples.length} review sentences`;
    return { model, layer, examples, description, [Symbol.dispose]: () => model[Symbol.dispose]() };
  } catch (error) {
    whole[Symbol.dispose]();
    throw error;
  }
}
