/**
 * The seam between models and methods. A model is a tree of named sites, and a method acts only on sites and
 * parameters, so no method knows an architecture and no architecture knows a method.
 */
import { takeRows } from "../gpu/ops/rows.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Parameter } from "./parameter.ts";
import type { Rows } from "./rows.ts";

/** A model's top level is a `stem`, its `block`s and a `head`; the other kinds lie inside those. */
export type SiteKind =
  | "stem"
  | "block"
  | "head"
  | "embedding"
  | "linear"
  | "norm"
  | "attention"
  | "feedForward";

/** What an adapter adds to a site: weights of its own, and a change to the computation. */
export interface Adapter<Input> {
  readonly parameters?: readonly Parameter[];
  /** Sites inside the adapter, such as LoRA's two factors. Methods see them like any other. */
  readonly children?: readonly Site[];
  /** `base` computes the site without this adapter. */
  apply(pass: Pass, input: Input, rows: Rows, base: (input: Input) => Tensor): Tensor;
  /** On a linear site, the change to its weight that does the same. Absent if it cannot be merged. */
  weightChange?(): Tensor;
}

/**
 * A named step of a model that turns an input into [rows, width].
 *
 * @internal
 */
// deno-lint-ignore no-explicit-any
export abstract class Site<Input = any> {
  readonly adapters: Adapter<Input>[] = [];
  readonly #parameters: Parameter[];
  readonly #children: Site[];

  constructor(
    readonly kind: SiteKind,
    readonly name: string,
    parts: readonly (Parameter | Site | undefined)[],
  ) {
    this.#children = parts.filter((part) => part instanceof Site);
    this.#parameters = parts.filter((part): part is Parameter =>
      part !== undefined && !(part instanceof Site)
    );
  }

  /** The parameters that it and its adapters read themselves. */
  get ownParameters(): Parameter[] {
    return [...this.#parameters, ...this.adapters.flatMap((adapter) => adapter.parameters ?? [])];
  }

  /** The sites directly inside it and its adapters. */
  get children(): Site[] {
    return [...this.#children, ...this.adapters.flatMap((adapter) => adapter.children ?? [])];
  }

  /** The site with its adapters. Models call `pass.run`, which lets the method step in first. */
  forward(pass: Pass, input: Input, rows: Rows): Tensor {
    const through = (count: number, input: Input): Tensor =>
      count === 0
        ? this.compute(pass, input, rows)
        : this.adapters[count - 1].apply(pass, input, rows, (inner) => through(count - 1, inner));
    return through(this.adapters.length, input);
  }

  protected abstract compute(pass: Pass, input: Input, rows: Rows): Tensor;
}

/** These sites and all inside them, outermost first. */
export function sitesIn(roots: readonly Site[]): Site[] {
  return roots.flatMap((site) => [site, ...sitesIn(site.children)]);
}

/** The parameters of these sites and all inside them. A tied one is listed once. */
export function parametersIn(roots: readonly Site[]): Parameter[] {
  return [...new Set(sitesIn(roots).flatMap((site) => site.ownParameters))];
}

/** How a method takes part in one forward pass. Stored weights are never changed by any of it. */
export interface PassOptions {
  /** The values to use for a parameter, such as a perturbed copy; nothing means the stored ones. */
  read?(parameter: Parameter): Tensor | undefined;
  /** The same for some rows of a matrix, so that a large table is never copied whole. */
  readRows?(parameter: Parameter, rows: Int32Array): Tensor | undefined;
  /** Runs in place of every site. It calls `site.forward` to go on. */
  hook?<Input>(site: Site<Input>, input: Input, rows: Rows, pass: Pass): Tensor;
  /** Seeds an adapter's dropout. Absent in evaluation and in probes, where dropout is off. */
  dropoutSeed?: number;
}

/**
 * One forward pass: every weight is read, and every site is run, through it.
 *
 * @internal
 */
export class Pass {
  constructor(readonly options: PassOptions = {}) {}

  /** A parameter's values, borrowed. */
  read(parameter: Parameter): Tensor {
    return this.options.read?.(parameter) ?? parameter.tensor;
  }

  readRows(parameter: Parameter, rows: Int32Array): Tensor {
    return this.options.readRows?.(parameter, rows) ?? takeRows(this.read(parameter), rows);
  }

  /** Runs a site whose output has these `rows`, and frees all that it made on the way. */
  run<Input>(site: Site<Input>, input: Input, rows: Rows): Tensor {
    const { hook } = this.options;
    return tf.tidy(() => hook ? hook(site, input, rows, this) : site.forward(this, input, rows));
  }
}

/** Runs blocks in turn from `x`, which is borrowed. Any slice of a network's blocks will do, which makes a cut. */
export function runBlocks(pass: Pass, blocks: readonly Site<Tensor>[], x: Tensor, rows: Rows): Tensor {
  return blocks.reduce((hidden, block) => {
    const next = pass.run(block, hidden, rows);
    if (hidden !== x && hidden !== next) hidden.dispose();
    return next;
  }, x);
}
