import { singularValues } from "../../base/algebra.ts";
import { TunebookError } from "../../base/errors.ts";
import type { Tensor } from "../../gpu/tf.ts";
import type { Chart } from "./chart.ts";
import { formatNumber } from "./format.ts";
import { extent } from "./numbers.ts";
import { type ChartOptions, type Series, seriesChart } from "./series.ts";
import { isTensor, readTensor } from "./tensors.ts";
import { seriesStyle } from "./theme.ts";

/** The labels of a `spectrum`. */
export interface SpectrumOptions extends ChartOptions {
  /** The title of the horizontal axis. */
  xLabel?: string;
  /** The title of the vertical axis. */
  yLabel?: string;
  /** Default true, unless a value is negative or all are zero. */
  log?: boolean;
  /** On a log scale, smaller values are drawn here. By default only zeros are raised, to below the rest. */
  floor?: number;
}

/**
 * Singular values or eigenvalues, largest first, one line for each name.
 *
 * @example
 * ```ts
 * import { spectrum, tf, useBackend } from "../../../mod.ts";
 *
 * spectrum({ given: [3, 1, 0.1] });
 * await useBackend();
 * await spectrum({ computed: tf.tensor([[2, 1], [1, 2]]) });
 * ```
 */
export function spectrum(
  spectra: Readonly<Record<string, ArrayLike<number>>>,
  options?: SpectrumOptions,
): Chart;
/** The same with tensors, once they have been read. A matrix stands for its singular values. */
export function spectrum(
  spectra: Readonly<Record<string, Tensor | ArrayLike<number>>>,
  options?: SpectrumOptions,
): Promise<Chart>;
export function spectrum(
  spectra: Readonly<Record<string, Tensor | ArrayLike<number>>>,
  options: SpectrumOptions = {},
): Chart | Promise<Chart> {
  if (isTensor(spectra)) {
    throw new TunebookError("Cannot draw the spectrum: name the tensor, as in spectrum({ update })");
  }
  if (!Object.values(spectra).some(isTensor)) {
    return linesOf(spectra as Record<string, ArrayLike<number>>, options);
  }
  const read = Object.entries(spectra).map(async (
    [name, given],
  ) => [name, isTensor(given) ? await valuesOf(given) : given]);
  return Promise.all(read).then((entries) => linesOf(Object.fromEntries(entries), options));
}

async function valuesOf(tensor: Tensor): Promise<number[]> {
  const values = await readTensor(tensor, [1, 2], "spectrum");
  if (tensor.rank === 1) return values;
  if (values.every(Number.isFinite)) return singularValues(Float64Array.from(values), tensor.shape[0]);
  throw new TunebookError(
    "Cannot draw the spectrum: its matrix has values that are not finite; draw a heatMap to find them",
  );
}

function linesOf(spectra: Readonly<Record<string, ArrayLike<number>>>, options: SpectrumOptions): Chart {
  const sorted = Object.entries(spectra)
    .map(([name, values]) => ({ name, values: Array.from(Float64Array.from(values).sort().reverse()) }));
  const all = sorted.flatMap(({ values }) => values);
  const [least, greatest] = extent(all);
  const { log = least >= 0 && greatest > 0, xLabel = "Index", yLabel = "Singular value" } = options;
  const [leastPositive, greatestPositive] = extent(all.filter((value) => value > 0));
  const decade = Math.floor(Math.log10(Math.min(leastPositive / 10, greatestPositive / 1e6)));
  const floor = log ? options.floor ?? Number(`1e${decade}`) : -Infinity;
  const series = sorted.map(({ name, values }, index): Series => ({
    name,
    kind: "line",
    style: seriesStyle(index),
    points: [...values.filter((value) => !isNaN(value)), ...values.filter(isNaN)]
      .map((value, rank) => ({ x: rank + 1, y: Math.max(value, floor) })),
  }));
  const note = least < floor && `Values below ${formatNumber(floor)} are drawn at that level.`;
  return seriesChart(series, {
    title: "Spectrum",
    ...options,
    caption: [options.caption, note].filter(Boolean).join(" "),
    x: { label: xLabel },
    y: { label: yLabel, log, include: log ? [] : [0] },
  });
}
