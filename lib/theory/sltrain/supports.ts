/** Square supports as bipartite graphs, and the ranks of the matrices on them. */
import { multiply, singularValues } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { normals } from "../shared/draws.ts";

/** For each row, the columns of its entries. */
export type Support = number[][];

/** δ = κ·ln(n)/n */
export function densityAt(kappa: number, n: number): number {
  return Math.min(1, kappa * Math.log(n) / n);
}

/** Each entry of the first `rows` rows is taken independently. The gaps between those taken are geometric. */
export function independentSupport(n: number, density: number, random: Random, rows: number = n): Support {
  const support: Support = Array.from({ length: n }, () => []), logMiss = Math.log1p(-density);
  const gap = (): number => Math.floor(Math.log(1 - random.uniform()) / logMiss);
  for (let at = gap(); at < rows * n; at += 1 + gap()) support[Math.floor(at / n)].push(at % n);
  return support;
}

/** ν: the most entries that share no row or column, by augmenting paths. */
export function matchingSize(support: Support): number {
  const rowOf = new Int32Array(support.length).fill(-1), seenBy = new Int32Array(support.length).fill(-1);
  const place = (row: number, root: number): boolean => {
    const column = support[row].find((column) => rowOf[column] < 0) ?? support[row].find((column) => {
      if (seenBy[column] === root) return false;
      seenBy[column] = root;
      return place(rowOf[column], root);
    });
    if (column !== undefined) rowOf[column] = row;
    return column !== undefined;
  };
  return support.filter((_, row) => place(row, row)).length;
}

/** Whether every row and every column has an entry. */
export function coversAllLines(support: Support): boolean {
  return support.every((columns) => columns.length > 0) && new Set(support.flat()).size === support.length;
}

/** The float64 rank of BA + S with Gaussian factors. S stays away from zero, so that long chains do not underflow. */
export function sampledRank(support: Support, rank: number, random: Random): number {
  const n = support.length,
    factor = (): Float64Array => normals(n * rank, random);
  const matrix = rank > 0 ? multiply(factor(), factor(), rank) : new Float64Array(n * n);
  support.forEach((columns, row) => {
    for (const column of columns) {
      matrix[row * n + column] += (2 * random.below(2) - 1) * (1 + random.uniform());
    }
  });
  const values = singularValues(matrix, n);
  return values.filter((value) => value > n * Number.EPSILON * values[0]).length;
}
