/** Float64 algebra on flat, row-major arrays. */
import { Matrix, SingularValueDecomposition } from "ml-matrix";

/** A flat vector or matrix. */
export type Values = Float32Array | Float64Array;

/** Float32's unit roundoff. */
export const ROUNDOFF: number = 2 ** -24;

export function dot(a: Values, b: Values): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

export function norm(a: Values): number {
  return Math.sqrt(dot(a, a));
}

export function squaredDistance(a: Values, b: Values): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] - b[i]) ** 2;
  return sum;
}

/** The cosine of the angle between two vectors; 0 if one is zero. */
export function cosine(a: Values, b: Values): number {
  const lengths = norm(a) * norm(b);
  return lengths === 0 ? 0 : dot(a, b) / lengths;
}

/** [rows, depth] × [depth, columns] */
export function multiply(a: Values, b: Values, depth: number): Float64Array {
  const rows = a.length / depth, columns = b.length / depth, product = new Float64Array(rows * columns);
  for (let i = 0; i < rows; i++) {
    for (let p = 0; p < depth; p++) {
      const factor = a[i * depth + p];
      for (let j = 0; j < columns; j++) product[i * columns + j] += factor * b[p * columns + j];
    }
  }
  return product;
}

/** [rows, columns] → [columns, rows] */
export function transpose(a: Values, rows: number): Float64Array {
  const columns = a.length / rows;
  return Float64Array.from(a, (_, index) => a[index % rows * columns + Math.floor(index / rows)]);
}

/** The singular values of a matrix, largest first. */
export function singularValues(a: Values, rows: number): number[] {
  const settings = {
    computeLeftSingularVectors: false,
    computeRightSingularVectors: false,
    autoTranspose: true,
  };
  return new SingularValueDecomposition(Matrix.from1DArray(rows, a.length / rows, a), settings).diagonal;
}

/** ‖found − expected‖ / ‖expected‖ */
export function relativeError(found: Values, expected: Values): number {
  return Math.sqrt(squaredDistance(found, expected)) / norm(expected);
}
