/** Folding adapters into the weights beneath them, and taking them out again. */
import { TunebookError } from "../../base/errors.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Adapter, Pass, Site } from "../../models/site.ts";

/** A merge in force. Disposing it unmerges, and frees what it held. */
export interface Merge extends Disposable {
  /** The merged weights of layers that shared theirs with another site, by layer. The shared one is unchanged. */
  readonly untied: ReadonlyMap<Linear, Parameter>;
  /** Puts the adapters back, and the weights as they were, bit for bit. */
  unmerge(): void;
}

/** Stands in for a layer's tied weight. */
class Untied implements Adapter<Tensor> {
  readonly parameters: [weight: Parameter];

  constructor(readonly layer: Linear, weight: Parameter) {
    this.parameters = [weight];
  }

  apply(pass: Pass, x: Tensor): Tensor {
    return linear(x, pass.read(this.parameters[0]), this.layer.bias && pass.read(this.layer.bias));
  }
}

/** An adapter whose `weightChange` is right only if a test finds it linear in its input. */
export interface MaybeLinear {
  isLinear(): Promise<boolean>;
}

/** Whether a change of this site's weight does what its adapters do. */
export async function isMergeable({ adapters }: Site): Promise<boolean> {
  for (const adapter of adapters as (Adapter<Tensor> & Partial<MaybeLinear>)[]) {
    if (!adapter.weightChange || await adapter.isLinear?.() === false) return false;
  }
  return true;
}

function unmergeable({ name }: Site): TunebookError {
  return new TunebookError(
    `Cannot merge the adapter on "${name}": no change of weights does what it does; keep it as a saved run`,
  );
}

function mergeable(site: Site): Linear {
  if (site.adapters.some((adapter) => adapter instanceof Untied)) {
    throw new TunebookError(`Cannot merge into "${site.name}" twice: unmerge first`);
  }
  if (site instanceof Linear && site.adapters.every((adapter) => adapter.weightChange)) return site;
  throw unmergeable(site);
}

/**
 * Adds each adapter's change to its layer's weight and detaches it, so that the model costs what its base does.
 * If one cannot be merged, nothing changes. Dispose the result before the model.
 */
export function merge(model: Model): Merge {
  const layers = model.sites.filter(({ adapters }) => adapters.length > 0).map(mergeable);
  const owners = model.sites.flatMap((site) => site.ownParameters);
  // All are formed before any is stored, since a change may be a function of the weight.
  const merged = tf.tidy(() =>
    layers.map(({ weight, adapters }) =>
      tf.tidy(() => adapters.reduce((sum, adapter) => tf.add(sum, adapter.weightChange!()), weight.tensor))
    )
  );
  const untied = new Map<Linear, Parameter>();
  const undo = layers.map((layer, i): () => void => {
    const { weight } = layer, adapters = layer.adapters.splice(0);
    if (owners.indexOf(weight) !== owners.lastIndexOf(weight)) {
      const own = new Parameter(`${layer.name}.weight`, merged[i], "backbone");
      untied.set(layer, own);
      layer.adapters.push(new Untied(layer, own));
      return () => {
        layer.adapters.splice(0, 1, ...adapters);
        own.dispose();
      };
    }
    // Subtracting the change again would leave rounding errors in the base.
    const original = tf.keep(weight.tensor.clone());
    weight.assign(merged[i]);
    return () => {
      layer.adapters.unshift(...adapters);
      weight.assign(original);
    };
  });
  const unmerge = (): void => undo.splice(0).forEach((restore) => restore());
  return { untied, unmerge, [Symbol.dispose]: unmerge };
}

/** {@link merge}, for a model that may have a user's adapters. */
export async function checkedMerge(model: Model): Promise<Merge> {
  for (const site of model.sites) {
    const untested = site.adapters.some((adapter) => "isLinear" in adapter);
    if (untested && !await isMergeable(site)) throw unmergeable(site);
  }
  return merge(model);
}
