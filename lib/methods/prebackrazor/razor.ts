/**
 * A forward pass that is exact and saves little. Linear layers save what their `Cut` says. That alone leaves 9 of the
 * 16 vectors that a BERT block saves for each token, so the inputs of attention and of the activation are by default
 * computed again, from what the norm before them saves in any case.
 */
import { linear } from "../../gpu/ops/linear.ts";
import { untaped } from "../../gpu/tape.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { Block, FeedForward } from "../../models/blocks.ts";
import { Attention, type AttentionInput, Linear, Norm } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import { Pass, type PassOptions, type Site } from "../../models/site.ts";
import { stashedActivation, stashedAttention, stashedLinear } from "./operations.ts";
import type { RazorOptions } from "./options.ts";
import { derived, pruned, Slot, type Stash, whole } from "./stash.ts";

/** What some layers that read one input save of it. They save it once. */
export interface Cut {
  stash(x: Tensor): Stash;
  /** Sees a layer's weight gradient as soon as it is made, and returns what the optimiser will get. */
  finish?(layer: Linear, gradient: Tensor): Tensor;
}

/** The cut of each pruned layer. A frozen one saves nothing, and its weight gets no gradient. */
export type Cuts = ReadonlyMap<Linear, Cut | "frozen">;

/** A site with its adapters, around another `compute` than its own. */
function adapted<Input>(
  site: Site<Input>,
  input: Input,
  rows: Rows,
  pass: Pass,
  compute: (input: Input) => Tensor,
): Tensor {
  return site.adapters.reduce(
    (base, adapter) => (input: Input) => adapter.apply(pass, input, rows, base),
    compute,
  )(input);
}

/** The hook of one pass. */
export class Razor implements Disposable {
  readonly #normed = new Slot();
  readonly #cut = new Slot();
  readonly #projected = new Slot();
  /** Runs sites again, with the same dropout. */
  readonly #replay: Pass;
  #block?: Block;
  #attentionSource?: Stash;
  #lastCut?: Cut;

  constructor(readonly cuts: Cuts, readonly options: RazorOptions, dropoutSeed: number) {
    this.#replay = new Pass({ dropoutSeed });
  }

  readonly hook: NonNullable<PassOptions["hook"]> = (given, input, rows, pass) => {
    const site: Site = given, x = input as Tensor;
    if (site instanceof Linear) return this.#linear(site, x, rows, pass);
    if (site instanceof Attention && site.fused) {
      return this.#attention(site, input as AttentionInput, rows, pass);
    }
    if (site instanceof FeedForward) return this.#feedForward(site, x, rows, pass);
    if (site instanceof Block) this.#block = site;
    const output = site.forward(pass, input, rows);
    if (site instanceof Norm) {
      const stash = derived(whole(x), (x) => [this.#replay.run(site, x, rows)]);
      untaped(() => this.#normed.put(output, stash));
    }
    if (site.kind === "head") this[Symbol.dispose]();
    return output;
  };

  [Symbol.dispose](): void {
    for (const slot of [this.#normed, this.#cut, this.#projected]) slot[Symbol.dispose]();
  }

  /** `x` by way of the norm that made it, if one did. */
  #source(x: Tensor): Stash {
    return this.#normed.find(x) ?? whole(x);
  }

  #linear(site: Linear, input: Tensor, rows: Rows, pass: Pass): Tensor {
    if (site === this.#block?.layers.query) {
      this.#attentionSource = untaped(() => this.#projected.put(input, this.#source(input)));
    }
    const cut = this.cuts.get(site);
    if (!cut) return site.forward(pass, input, rows);
    return adapted(site, input, rows, pass, (x) => {
      const bias = site.bias && pass.read(site.bias);
      if (cut === "frozen") return linear(x, site.weight.tensor, bias);
      return stashedLinear(
        { x, weight: pass.read(site.weight), bias },
        () => this.#shared(cut, x),
        (gradient) => cut.finish?.(site, gradient) ?? gradient,
      );
    });
  }

  /** Layers that share an input run one after another. */
  #shared(cut: Cut, x: Tensor): Stash {
    const earlier = cut === this.#lastCut ? this.#cut.find(x) : undefined;
    this.#lastCut = cut;
    return earlier ?? this.#cut.put(x, cut.stash(x));
  }

  #attention(site: Attention, input: AttentionInput, rows: Rows, pass: Pass): Tensor {
    const { attentionInputs, sparsity } = this.options, block = this.#block!;
    const output = adapted(site, input, rows, pass, (given) =>
      stashedAttention(given, () => {
        const { q, k, v } = given;
        if (attentionInputs === "prune") return pruned([q, k, v], sparsity);
        // An adapter here, such as a prefix, attends to more than the block's projections.
        if (attentionInputs === "keep" || site.adapters.length > 0) return whole(q, k, v);
        return derived(this.#attentionSource!, (x) => {
          const { q, k, v } = block.project(this.#replay, x, rows);
          return [q, k, v];
        });
      }));
    this.#projected[Symbol.dispose]();
    return output;
  }

  #feedForward(site: FeedForward, input: Tensor, rows: Rows, pass: Pass): Tensor {
    const { activationInputs, sparsity } = this.options, { gate, up, down } = site.layers;
    if (activationInputs === "keep") return site.forward(pass, input, rows);
    const widen = (pass: Pass, x: Tensor): Tensor[] =>
      (gate ? [gate, up] : [up]).map((layer) => pass.run(layer, x, rows));
    return adapted(site, input, rows, pass, (x) => {
      const wide = widen(pass, x);
      const hidden = stashedActivation(
        wide,
        site.activation,
        () =>
          activationInputs === "prune"
            ? pruned(wide, sparsity)
            : derived(this.#source(x), (x) => widen(this.#replay, x)),
      );
      for (const tensor of wide) tensor.dispose();
      return pass.run(down, hidden, rows);
    });
  }
}
