/** Picking and summing rows. The stock kernels add with atomics, so their rounding differs from run to run. */
import { PutColumns } from "../../ops/columns.ts";
import { AddRows, checkIndices, SliceRows, TakeRows } from "../../ops/rows.ts";
import { tf } from "../../tf.ts";
import type { Shader } from "../shader.ts";
import { commonSize, register, replaceStock } from "./register.ts";

const TAKE_ROWS: Shader = {
  name: "takeRows",
  per: "thread",
  main: "out[i] = x(rows(i / p.width) * p.width + i % p.width);",
};

/** Rows with one destination form a chain, and the thread of its first row adds them all in order. */
const ADD_ROWS: Shader = {
  name: "addRows",
  per: "thread",
  floats: ["scale"],
  main: `
    var row = i / p.width;
    let destination = rows(row);
    if (links(row) % 2u == 0u || destination >= p.count) { return; }
    var total = 0.0;
    loop {
      total += values(row * p.width + i % p.width);
      row = links(row) / 2u;
      if (row == 0u) { break; }
    }
    let at = destination * p.width + i % p.width;
    out[at] = select(out[at], 0.0, p.fresh == 1u) + p.scale * total;`,
};

/** For each row, twice the next row of its chain (0 at the end), plus 1 if it is the first. */
function linksOf(rows: Int32Array): Int32Array {
  const links = new Int32Array(rows.length), latest = new Map<number, number>();
  rows.forEach((destination, row) => {
    const earlier = latest.get(destination);
    if (earlier === undefined) links[row] = 1;
    else links[earlier] += 2 * row;
    latest.set(destination, row);
  });
  return links;
}

/** {@link linksOf}, for indices that only the device knows. */
const LINK_ROWS: Shader = {
  name: "linkRows",
  per: "thread",
  main: `
    var first = 1u;
    var next = 0u;
    for (var row = 0u; row < p.items && next == 0u; row++) {
      if (rows(row) != rows(i)) { continue; }
      if (row < i) { first = 0u; } else if (row > i) { next = row; }
    }
    links[i] = 2u * next + first;`,
};

const PUT_COLUMNS: Shader = {
  name: "putColumns",
  per: "thread",
  main: "out[i / p.count * p.width + columns(i % p.count)] = values(i);",
};

/** Registers them. */
export function registerRowKernels(): void {
  register(TakeRows, ({ x }, { rows }, gpu) => {
    const width = x.size / x.shape[0], out = gpu.empty([rows.length, ...x.shape.slice(1)]);
    gpu.run(TAKE_ROWS, {
      items: rows.length * width,
      outputs: { out },
      inputs: { x, rows },
      parameters: { width },
    });
    return out;
  });

  register(
    SliceRows,
    ({ x }, { first, count }, gpu) => gpu.part(x, first * x.size / x.shape[0], [count, ...x.shape.slice(1)]),
  );

  register(AddRows, ({ base, values }, { rows, count, scale, overwrite }, gpu) => {
    const width = values.shape[1]!, items = commonSize(rows.length * width, values);
    checkIndices(rows, count, "row");
    commonSize(count * width, base);
    const links = linksOf(rows), fresh = !base && links.filter((link) => link & 1).length === count;
    const out = base
      ? gpu.editable(base, overwrite && base !== values)
      : gpu[fresh ? "empty" : "zeros"]([count, width]); // `fresh`: every row will be written
    gpu.foresee([rows, links]);
    const parameters = { width, count, scale, fresh: +fresh };
    gpu.run(ADD_ROWS, { items, outputs: { out }, inputs: { values, rows, links }, parameters });
    return out;
  });

  register(PutColumns, ({ base, values }, { columns, overwrite }, gpu) => {
    const [rows, width] = base.shape as number[],
      count = columns.length,
      items = commonSize(rows * count, values);
    checkIndices(columns, width, "column");
    const out = gpu.editable(base, overwrite && base !== values);
    gpu.run(PUT_COLUMNS, {
      items,
      outputs: { out },
      inputs: { values, columns },
      parameters: { width, count },
    });
    return out;
  });

  // The gradient of `tf.gather`.
  replaceStock<tf.UnsortedSegmentSumAttrs>(
    tf.UnsortedSegmentSum,
    ({ x, segmentIds: rows }, { numSegments: count }, gpu) => {
      if (x.dtype !== "float32" || rows.rank !== 1 || rows.size !== x.shape[0]) return undefined;
      const out = gpu.zeros([count, ...x.shape.slice(1)]), links = gpu.empty(rows.shape, "int32");
      gpu.run(LINK_ROWS, { items: rows.size, outputs: { links }, inputs: { rows } });
      const parameters = { width: x.size / rows.size, count, scale: 1, fresh: 0 };
      gpu.run(ADD_ROWS, { items: x.size, outputs: { out }, inputs: { values: x, rows, links }, parameters });
      gpu.disposeData(links.dataId);
      return out;
    },
  );
}
