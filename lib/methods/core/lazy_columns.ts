/** A gradient of some columns of a matrix, and the step that moves those alone. */
import { PutColumns, takeColumns } from "../../gpu/ops/columns.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import { LazyStored, LazyTensor } from "./lazy_tensor.ts";
import type { Optimizer, Step } from "./parts.ts";
import { State } from "./state.ts";

/** factor · values in the given distinct columns. The others were not measured, which is not the same as zero. */
export class LazyColumns extends LazyTensor {
  constructor(
    shape: number[],
    readonly values: Tensor,
    readonly columns: Int32Array,
    readonly factor: number = 1,
  ) {
    super(shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    const { values: x, columns, factor } = this;
    return tf.tidy(() => {
      const values = AddScaled({ base: takeColumns(base, columns), x }, { keep: 1, scale: scale * factor });
      return PutColumns({ base, values }, { columns, overwrite });
    });
  }

  times(factor: number): LazyColumns {
    return new LazyColumns(this.shape, this.values, this.columns, this.factor * factor);
  }
}

/** Copies of some columns of the tensors in another state. */
class ColumnState extends State {
  constructor(readonly whole: State, readonly shape: number[], readonly columns: Int32Array) {
    super();
  }

  override tensor(name: string): Tensor {
    return super.tensor(name, () => takeColumns(this.#wholeTensor(name), this.columns));
  }

  writeBack(): void {
    for (const [name, values] of this.tensors) {
      const base = this.#wholeTensor(name);
      this.whole.set(name, PutColumns({ base, values }, { columns: this.columns, overwrite: true }));
    }
  }

  #wholeTensor(name: string): Tensor {
    return this.whole.tensor(name, () => tf.fill(this.shape, 0));
  }
}

/**
 * Steps as if the gradient's columns were the whole parameter, so that no momentum or decay touches the rest. The
 * optimiser must treat each value by itself, with state in the parameter's shape that starts at zero.
 */
export function updateColumns(
  optimizer: Optimizer,
  parameter: Parameter,
  gradient: LazyColumns,
  step: Step,
): void {
  const { values, columns, factor } = gradient, { name, tensor: base, role, shape } = parameter;
  const part = new Parameter(name, takeColumns(base, columns), role);
  using state = new ColumnState(step.state, shape, columns);
  try {
    optimizer.update(part, new LazyStored(part.shape, values, undefined, factor), { ...step, state });
    parameter.assign(PutColumns({ base, values: part.tensor }, { columns, overwrite: true }));
    state.writeBack();
  } finally {
    part.dispose();
  }
}
