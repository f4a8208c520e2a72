/**
 * Values in the shape of a parameter that need not exist in full: a probe's direction, or a gradient. Seeded noise
 * and thin products are added straight to a weight, so a forward-only method never holds a second copy of it.
 */
import { AddNoise, type Stream } from "../../gpu/noise.ts";
import { AddProduct } from "../../gpu/ops/linear.ts";
import { AddRows, takeRows } from "../../gpu/ops/rows.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** A lazy tensor borrows the tensors it is made of. Each method returns a new tensor. */
export abstract class LazyTensor {
  constructor(readonly shape: number[]) {}

  /** base + scale · this. With `overwrite` the result may take the buffer of `base`. */
  abstract addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor;

  /** base + scale · this, for one pass. */
  shift(base: Tensor, scale: number): Tensor {
    return this.addTo(base, scale);
  }

  /** The same values, multiplied by a number. */
  abstract times(factor: number): LazyTensor;

  /** base + scale · the given rows of this, where `base` holds those rows only. */
  addToRows(base: Tensor, rows: Int32Array, scale: number): Tensor {
    return tf.tidy(() => AddScaled({ base, x: takeRows(this.dense(), rows) }, { keep: 1, scale }));
  }

  /** All of its values. */
  dense(): Tensor {
    return tf.tidy(() => this.addTo(tf.fill(this.shape, 0), 1, true));
  }
}

/** factor · values, where `values` is the whole tensor or, with `rows`, those distinct rows of a matrix of zeros. */
export class LazyStored extends LazyTensor {
  constructor(
    shape: number[],
    readonly values: Tensor,
    readonly rows?: Int32Array,
    readonly factor: number = 1,
  ) {
    super(shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    const { values, rows, shape } = this, attrs = { scale: scale * this.factor, overwrite };
    if (rows) return AddRows({ base, values }, { ...attrs, rows, count: shape[0] });
    return AddScaled({ base, x: values }, { ...attrs, keep: 1 });
  }

  times(factor: number): LazyStored {
    return new LazyStored(this.shape, this.values, this.rows, this.factor * factor);
  }

  override dense(): Tensor {
    const { values, rows, shape, factor } = this;
    if (rows) return AddRows({ values }, { rows, count: shape[0], scale: factor });
    return factor === 1 ? values.clone() : tf.mul(values, factor);
  }
}

/** Σ weight · z(stream), drawn again whenever it is used. There must be at least one term. */
export class LazyNoise extends LazyTensor {
  constructor(shape: number[], readonly terms: readonly { stream: Stream; weight: number }[]) {
    super(shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    return this.#sum(base, scale, { shape: this.shape, overwrite });
  }

  override shift(base: Tensor, scale: number): Tensor {
    return this.#sum(base, scale, { shape: this.shape, transient: this.terms.length === 1 });
  }

  times(factor: number): LazyNoise {
    return new LazyNoise(
      this.shape,
      this.terms.map(({ stream, weight }) => ({ stream, weight: weight * factor })),
    );
  }

  override addToRows(base: Tensor, rows: Int32Array, scale: number): Tensor {
    return this.#sum(base, scale, { shape: base.shape, rows });
  }

  override dense(): Tensor {
    return this.#sum(undefined, 1, { shape: this.shape });
  }

  #sum(
    start: Tensor | undefined,
    scale: number,
    attrs: { shape: number[]; rows?: Int32Array; overwrite?: boolean; transient?: boolean },
  ): Tensor {
    return this.terms.reduce((base, { stream, weight }, index) => {
      const overwrite = index > 0 || attrs.overwrite;
      const sum = AddNoise({ base }, {
        ...stream,
        ...attrs,
        scale: scale * weight,
        overwrite,
        fixedShape: !attrs.rows,
      });
      if (index > 0) base!.dispose();
      return sum;
    }, start)!;
  }
}

/** factor · left·rightᵀ: [out, rank] and [in, rank], each with a leading axis of groups if the weight has one. */
export class LazyProduct extends LazyTensor {
  constructor(shape: number[], readonly left: Tensor, readonly right: Tensor, readonly factor: number = 1) {
    super(shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    return AddProduct({ base, left: this.left, right: this.right }, {
      scale: scale * this.factor,
      overwrite,
    });
  }

  times(factor: number): LazyProduct {
    return new LazyProduct(this.shape, this.left, this.right, this.factor * factor);
  }

  override addToRows(base: Tensor, rows: Int32Array, scale: number): Tensor {
    return tf.tidy(() =>
      AddProduct({ base, left: takeRows(this.left, rows), right: this.right }, { scale: scale * this.factor })
    );
  }
}
