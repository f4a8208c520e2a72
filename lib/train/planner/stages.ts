/**
 * What the stem, each block and the head hold during a pass, in floats. It follows the rules of the operations in
 * lib/gpu/ops: a linear layer keeps its input only if it is trained, and nothing is kept below the first trained site.
 */
import { sum } from "../../base/statistics.ts";
import { chunkSize } from "../../gpu/ops/word_loss.ts";
import { type Addition, type Footprint, type Pruning, valuesIn } from "../../methods/core/footprint.ts";
import type { Block } from "../../models/blocks.ts";
import { WordHead } from "../../models/heads/words.ts";
import { Embedding, Linear } from "../../models/layers.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { countValues, type Parameter } from "../../models/parameter.ts";
import { RelativeAttention } from "../../models/relative_attention.ts";
import { parametersIn, type Site, sitesIn } from "../../models/site.ts";

/** One top-level site. */
export interface Stage {
  /** Kept from the forward pass for the backward one. */
  saved: number;
  /** The gradients that its backward pass leaves. */
  gradients: number;
  /** The most that it holds at once in a forward-only pass, a perturbed copy of a weight included. */
  probing: number;
  /** The most that it holds at once under backpropagation, beyond what is saved. */
  working: number;
}

/** A tensor of a pass. A `tracked` one depends on something trained. */
interface Flow {
  floats: number;
  tracked: boolean;
  /** A norm made it, and saved what it was made from. */
  normed?: boolean;
}

class Walk {
  readonly #added: Map<Site, Addition[]>;
  readonly #saved = new Set<Flow>();
  /** What is saved in place of each pruned input. */
  readonly #cuts = new Map<Flow, Flow>();

  constructor(
    readonly own: ReadonlySet<Parameter>,
    additions: readonly Addition[],
    readonly rows: number,
    readonly texts: { sequences: number; keys: number },
    readonly pruning?: Pruning,
    readonly copiesWeights = true,
  ) {
    this.#added = Map.groupBy(additions, ({ site }) => site);
  }

  /** The stem's gradients are only of the rows that the batch looks up. */
  stem(stem: Site, width: number): [Stage, Flow] {
    const sites = sitesIn([stem]), size = this.rows * width;
    const tracked = sites.some((site) => this.#trains(site));
    const gradients = sites.flatMap((site) =>
      this.#trainedIn(site).map((p) => site instanceof Embedding ? Math.min(p.size, size) : p.size)
    ).reduce((sum, floats) => sum + floats, 0);
    const tables = sites.filter((site) => site instanceof Embedding).length;
    const kept = sites.filter(({ kind }) => kind === "norm").length;
    if (tracked) this.#saved.add({ floats: kept * size, tracked });
    return [this.#stage(stem, { gradients, probing: 2 * tables * size, working: 2 * size }), {
      floats: size,
      tracked,
      normed: tracked && kept > 0,
    }];
  }

  block(block: Block, x: Flow): [Stage, Flow] {
    const {
      query,
      key,
      value,
      queryNorm,
      keyNorm,
      attention,
      output,
      attentionNorm,
      feedForward,
      feedForwardNorm,
      attendedNorm,
      fedNorm,
    } = block.layers;
    const { gate, up, down } = feedForward.layers, { normFirst, parallel } = block.wiring;
    const normed = (x: Flow, norm?: Site): Flow => norm ? this.#run(norm, x) : x;
    const residual = (x: Flow, norm: Site | undefined, branch: (x: Flow) => Flow): Flow =>
      normFirst ? joined(x, branch(normed(x, norm))) : normed(joined(x, branch(x)), norm);
    const relative = attention instanceof RelativeAttention ? this.#distances(attention) : undefined;
    const mixed = residual(x, attentionNorm, (x) => {
      const project = (layer: Linear, norm?: Site): Flow => normed(this.#run(layer, x), norm);
      const inputs = [project(query, queryNorm), project(key, keyNorm), project(value)];
      const attended = this.#run(attention, ...inputs, ...relative?.flows ?? []);
      const share = relative ? 1 : this.pruning?.attention;
      if (share !== "recomputed" || !this.#added.has(attention)) this.#replace(inputs, share, x);
      return normed(this.#run(output, attended), attendedNorm);
    });
    const result = residual(parallel ? x : mixed, feedForwardNorm, (x) => {
      const inputs = (gate ? [gate, up] : [up]).map((layer) => this.#run(layer, x));
      const active = this.#pointwise(inputs[0]), hidden = gate ? this.#pointwise(active, inputs[1]) : active;
      if (this.#replace(inputs, this.pruning?.activation, x)) this.#saved.delete(active);
      return normed(joined(this.#run(down, hidden), this.#run(feedForward, x)), fedNorm);
    });
    const next = { ...joined(result, mixed, this.#run(block, x)), normed: result.normed };
    if (block.wiring.rotary && mixed.tracked) {
      this.#saved.add({ floats: this.rows * 2 * block.wiring.rotary.frequencies.length, tracked: true });
    }

    // The stem's output, the block's input and its sum after attention stay alive throughout.
    const inner = this.rows * up.outputs, around = (normFirst ? 4 : 3) * x.floats, beside = gate ? inner : 0;
    const projections = this.rows * (query.outputs + key.outputs + value.outputs);
    const probing = Math.max(
      relative ? around + projections + relative.probing : 0,
      around + beside + 2 * inner,
      around + beside + this.#within(up),
      around + inner + this.#within(down),
      around - x.floats + projections +
        Math.max(this.#within(value), this.rows * output.inputs + this.#within(output)),
    );
    // Going back, a saved input of `down` is freed before the wide gradients are made.
    const { inputs: kept = 1, gradients: share = 1, activation = 1 } = this.pruning ?? {};
    const restored = activation === 1 ? 0 : (gate ? 3 : 1) * inner;
    const wide = (gate ? 3 : 2) * inner + restored - (this.#keepsInput(down) ? kept * inner : 0);
    const gradients = parametersIn([block]).filter((p) => this.own.has(p))
      .reduce((sum, { shape, size }) => sum + (shape.length > 1 ? share : 1) * size, 0);
    return [
      this.#stage(block, {
        gradients,
        probing,
        working: next.tracked ? x.floats + Math.max(wide, relative?.working ?? 0) : probing,
      }),
      next,
    ];
  }

  /** The projected distances of DeBERTa's attention, and what it holds beside them for one sequence's scores. */
  #distances(site: RelativeAttention): { flows: Flow[]; probing: number; working: number } {
    const { query, key } = site.layers, { sequences, keys } = this.texts, queries = this.rows / sequences;
    // Queries that are only some of the tokens span less than the whole text, and so meet fewer distances.
    const count = Math.ceil(site.rowsFor(keys) * (queries < keys ? queries / (queries + 1) : 1));
    const floats = sequences * count * query.inputs, tracked = this.#trainedIn(site).length > 0;
    const vectors = { floats, tracked }, { heads } = site.shape;
    const flows = [query, key].map((layer) => ({ ...this.#run(layer, vectors), floats }));
    // The two layers' adapters run on these rows as well as on the tokens.
    const more = sequences * count / this.rows,
      added = [query, key].flatMap((layer) => this.#added.get(layer) ?? []);
    const inside = sum(added, ({ savedFloats = 0 }) => savedFloats);
    const temporary = more * Math.max(0, ...added.map(({ workingFloats = 0 }) => workingFloats));
    this.#saved.add({ floats: Math.ceil((tracked ? floats : 0) + more * inside), tracked });
    const one = (queries + 2 * keys + 2 * count) * query.inputs;
    const scores = heads * queries * keys, terms = heads * keys * count;
    const projecting = 2 * floats + more * Math.max(this.#within(query), this.#within(key)) + temporary;
    return {
      flows,
      probing: Math.ceil(Math.max(5 * floats, projecting, 2 * floats + one + scores + 2 * terms)),
      working: Math.ceil(Math.max(3 * floats + temporary, 2 * floats + 2 * one + 3 * scores + 3 * terms)),
    };
  }

  head(head: Site, x: Flow): Stage {
    const trained = parametersIn([head]).filter((p) => this.own.has(p)), gradients = countValues(trained);
    if (!(head instanceof WordHead)) {
      return this.#stage(head, { gradients, probing: 2 * x.floats, working: 2 * x.floats });
    }
    this.#run(head.output, head.closing.reduce((x, site) => this.#run(site, x), x));
    // The loss keeps one vector a row in place of the logits, and holds those of one chunk of words at a time.
    const { outputs, inputs, weight } = head.output, words = chunkSize(outputs), vectors = this.rows * inputs;
    this.#saved.add({ floats: vectors, tracked: true });
    const logits = this.rows * words, table = this.own.has(weight) ? words * inputs : 0;
    const working = (words < outputs ? 5 : 3) * vectors + (table > 0 ? 2 : 1) * logits + table;
    return this.#stage(head, { gradients, probing: 3 * x.floats + logits + 2 * table, working });
  }

  #trainedIn(site: Site): Parameter[] {
    return site.ownParameters.filter((parameter) => this.own.has(parameter));
  }

  #trains(site: Site): boolean {
    return this.#trainedIn(site).length > 0 || this.#added.has(site);
  }

  #keepsInput(site: Site): boolean {
    return this.#trainedIn(site).some((parameter) => !(site instanceof Linear && parameter === site.bias)) ||
      (this.#added.get(site) ?? []).some(({ savesInput = true }) => savesInput);
  }

  /** A layer's output in a probe, with its perturbed weight, or with an adapter's activations and their sum. */
  #within(layer: Linear): number {
    const added = this.#added.get(layer) ?? [],
      inside = sum(added, ({ savedFloats = 0 }) => savedFloats);
    return this.rows * layer.outputs * (added.length > 0 ? 3 : 1) + inside +
      (this.copiesWeights ? countValues(this.#trainedIn(layer)) : 0);
  }

  #run(site: Site, ...inputs: Flow[]): Flow {
    const tracked = inputs.some((input) => input.tracked),
      nonlinear = site.kind === "norm" || site.kind === "attention";
    const saves = this.#keepsInput(site) || tracked && nonlinear;
    if (saves) inputs.forEach((input) => this.#saved.add(this.#cut(site, input)));
    const floats = site instanceof Linear ? this.rows * site.outputs : inputs[0].floats;
    return { floats, tracked: tracked || this.#trains(site), normed: saves && site.kind === "norm" };
  }

  /** What a site saves of its input. Layers that share an input share its pruned copy. */
  #cut(site: Site, input: Flow): Flow {
    if (!this.pruning || !(site instanceof Linear ? site.role : site.kind === "feedForward")) return input;
    const floats = Math.ceil(this.pruning.inputs * input.floats);
    if (!this.#cuts.has(input)) this.#cuts.set(input, { floats, tracked: true });
    return this.#cuts.get(input)!;
  }

  /** Saves a share of some saved flows in their place, or the `source` to make them from. Says whether it did. */
  #replace(flows: Flow[], share: Pruning["attention"] = 1, source: Flow): boolean {
    const dropped = share === 1 ? [] : flows.filter((flow) => this.#saved.delete(flow));
    for (const { floats } of dropped) {
      if (share !== "recomputed") this.#saved.add({ floats: Math.ceil(share * floats), tracked: true });
      else if (!source.normed) this.#saved.add(source);
    }
    return dropped.length > 0;
  }

  /** An activation or a product, which keeps its inputs. */
  #pointwise(...inputs: Flow[]): Flow {
    const result = joined(...inputs);
    if (result.tracked) inputs.forEach((input) => this.#saved.add(input));
    return result;
  }

  /** Closes a stage, adding what the adapters inside it declare. */
  #stage(root: Site, { gradients, probing, working }: Omit<Stage, "saved">): Stage {
    const additions = sitesIn([root]).flatMap((site) => this.#added.get(site) ?? []);
    const kept = [
      ...[...this.#saved].map(({ floats }) => floats),
      ...additions.map(({ savedFloats = 0 }) => savedFloats),
    ];
    const temporary = Math.max(0, ...additions.map(({ workingFloats = 0 }) => workingFloats));
    this.#saved.clear();
    return {
      saved: sum(kept),
      gradients: gradients + valuesIn(additions.flatMap(({ trains }) => trains)),
      probing: probing + temporary,
      working: working + temporary,
    };
  }
}

function joined(...inputs: Flow[]): Flow {
  return { floats: inputs[0].floats, tracked: inputs.some(({ tracked }) => tracked) };
}

/** The stages of a pass over a batch, in the order they run. Its `tokens` may be only some of each text's `keys`. */
export function stagesOf(
  { network, head }: NetworkModel,
  { own, additions, virtualTokens }: Required<Footprint>,
  sequences: number,
  tokens: number,
  pruning?: Pruning,
  copiesWeights = true,
  keys = tokens,
): Stage[] {
  const blocks = network.blocks as Block[],
    walk = new Walk(
      new Set(own),
      additions,
      sequences * (tokens + virtualTokens),
      { sequences, keys: keys + virtualTokens },
      pruning,
      copiesWeights,
    );
  let [stage, flow] = walk.stem(network.stem, blocks[0].layers.query.inputs);
  const stages = [stage];
  for (const block of blocks) {
    [stage, flow] = walk.block(block, flow);
    stages.push(stage);
  }
  return [...stages, walk.head(head, flow)];
}
