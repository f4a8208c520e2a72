/**
 * Runs many operations as one. They are traced into a TensorFlow function, which XLA compiles for the shapes at hand:
 * one launch in place of dozens, no temporary tensors, and int32 arithmetic that stays on the device.
 */
import type { HostValues } from "../constants.ts";
import { OutOfMemoryError } from "../device.ts";
import type { Inputs } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { attributesOf, FLOAT, INT32 } from "./execute.ts";
import type { Graph, Value } from "./graph.ts";
import { DEVICE_INTEGERS, type Operands } from "./operands.ts";
import type { Attribute } from "./package.ts";

/** A kernel that has met this many shapes will keep meeting new ones, and its further ones are not compiled. */
const MOST_SHAPES = 512;
const MOST_PLANS = 4096;

/** An input by its name, or values that the traced code made on the host. */
type Argument = string | { values: HostValues; shape: number[]; dtype: number };

interface Definition {
  name?: string;
  define(compiled: boolean): string;
}

interface Plan {
  definition: Definition;
  args: Argument[];
  /** Which results are int32. */
  integers: boolean[];
  isList: boolean;
}

let operands: Operands;
let graph: Graph;
let compilerFault: string | undefined;
const plans = new Map<string, Plan>();
const definitions = new Map<string, Map<string, Definition>>();

/** Call it once, before {@link fuse}. */
export function startFusion(backendOperands: Operands, functions: Graph): void {
  [operands, graph] = [backendOperands, functions];
}

/** Whether operations are being traced, and not run. */
export function isTracing(): boolean {
  return operands.tracer !== undefined;
}

/** What XLA said, if it has failed. From then on the functions run one operation at a time. */
export function whyNotCompiled(): string | undefined {
  return compilerFault;
}

const tableNumbers = new WeakMap<object, number>();
let tables = 0;

/** A kernel's settings as text. A table among them is known by its identity, and must not change. */
export function describe(attrs: unknown): string {
  return JSON.stringify(attrs, (_, value) => {
    if (!ArrayBuffer.isView(value)) return typeof value === "number" ? String(value) : value;
    if (!tableNumbers.has(value)) tableNumbers.set(value, tables++);
    return tableNumbers.get(value);
  });
}

/**
 * What `body` gives for `inputs`. It is called only for shapes or `settings` that are new, so those must tell
 * everything else that it depends on. New float scalars are arguments, and compile nothing.
 */
export function fuse<In extends Inputs | Record<string, tf.TensorInfo>, Out extends Tensor | Tensor[]>(
  kernel: string,
  settings: string,
  inputs: In,
  body: (inputs: { [Name in keyof In]: In[Name] & Tensor }) => Out,
): Out {
  const given = Object.entries(inputs).filter(([, x]) => x) as [string, tf.TensorInfo][];
  const forms = given.map(([name, x]) => {
    const { stored, dtype } = operands.entryOf(x);
    return `${name} ${x.dtype} ${stored?.format ?? dtype} ${asHeld(x).shape} ${x.shape}`;
  });
  const key = `${kernel} ${settings} ${forms}`;
  if (!definitions.has(kernel)) definitions.set(kernel, new Map());
  if (isTracing() || !plans.has(key) && definitions.get(kernel)!.size >= MOST_SHAPES) {
    return tf.tidy(() => body(inputs as never));
  }
  if (plans.size >= MOST_PLANS) plans.clear();
  if (!plans.has(key)) {
    tf.tidy(() => void plans.set(key, trace(definitions.get(kernel)!, given, body as never)));
  }
  const plan = plans.get(key)!, results = run(plan, inputs as Record<string, tf.TensorInfo>);
  return (plan.isList ? results : results[0]) as Out;
}

/** An input as TensorFlow holds it. A function reshapes it for nothing, where outside that is one more operation. */
function asHeld(x: tf.TensorInfo): tf.TensorInfo {
  const { stored, values, shape } = operands.entryOf(x);
  return stored?.raw ?? { dataId: x.dataId, dtype: x.dtype, shape: values ? x.shape : shape };
}

function run({ definition, args, integers }: Plan, inputs: Record<string, tf.TensorInfo>): Tensor[] {
  using lent = new DisposableStack();
  const tensors = args.map((arg) =>
    typeof arg === "string"
      ? asHeld(inputs[arg])
      : lent.adopt(operands.enter({ ...arg, id: -1 }), ({ dataId }) =>
        void operands.backend.disposeData(dataId))
  );
  const call = (name: string): Tensor[] => {
    const handles = operands.run(name, [], tensors, integers.length, () => "bits");
    definition.name = name;
    return handles.map((handle, i) => operands.tensorOf({ ...handle, disguised: integers[i] }));
  };
  if (definition.name || compilerFault) return call(definition.name ?? definition.define(false));
  try {
    return call(definition.define(true));
  } catch (error) {
    if (error instanceof OutOfMemoryError) throw error;
    const results = call(definition.define(false)); // if this fails too, the compiler was not at fault
    compilerFault = (error as Error).message.replace(/\s+/g, " ").slice(0, 200);
    return results;
  }
}

function trace(
  known: Map<string, Definition>,
  inputs: [string, tf.TensorInfo][],
  body: (inputs: Record<string, Tensor>) => Tensor | Tensor[],
): Plan {
  const args: Argument[] = [], places: Value[] = [], nodes: Value[] = [];
  const add = (type: string, attributes: Attribute[], ...inputs: Value[]): Value[] => {
    const results = graph.operation(type, attributes, inputs);
    nodes.push(results[0]);
    return results;
  };
  const constant = (values: Int32Array, shape: number[]): Value =>
    nodes[nodes.push(graph.constant(values, shape)) - 1];
  const retyped = (x: Value, type: number): Value => add("Bitcast", attributesOf({ type }), x)[0];
  const argument = (arg: Argument, dtype: number, shape: number[]): Value => {
    const place = graph.argument(args.push(arg) - 1, dtype === INT32 ? FLOAT : dtype, shape);
    places.push(place);
    return dtype === INT32 ? retyped(place, INT32) : place;
  };
  const standIn = (traced: Value): Tensor =>
    operands.tensorOf({ id: -1, shape: traced.shape, dtype: traced.dtype, traced }, 0);
  const valueOf = (x: tf.TensorInfo, isData: boolean): Value => {
    const { traced, values, dtype } = operands.entryOf(x), { shape } = x;
    if (traced && tf.util.arraysEqual(traced.shape, shape)) return traced;
    if (traced) return add("Reshape", [], traced, constant(Int32Array.from(shape), [shape.length]))[0];
    if (!values) throw new Error("Cannot fuse work on a tensor that is not among its inputs");
    const isBuiltIn = dtype === INT32 && !isData; // a shape, an axis or a divisor
    return isBuiltIn
      ? constant(values as Int32Array, shape)
      : argument({ values, shape, dtype }, dtype, shape);
  };

  operands.tracer = (type, attributes, inputs) =>
    add(type, attributes, ...inputs.map((x, place) => valueOf(x, DEVICE_INTEGERS[type] === place))).map(
      standIn,
    );
  using _ = { [Symbol.dispose]: () => operands.tracer = undefined };
  const result = body(Object.fromEntries(inputs.map(([name, x]) => {
    const { stored } = operands.entryOf(x),
      source = asHeld(x),
      { dtype, disguised } = operands.entryOf(source);
    const tensor = standIn(argument(name, disguised ? INT32 : dtype, source.shape));
    return [name, stored ? stored.widen(tensor, x.shape) : tf.reshape(tensor, x.shape)];
  })));
  const values = [result].flat().map((x) => valueOf(x, true)),
    integers = values.map(({ dtype }) => dtype === INT32);
  const outputs = values.map((value, i) => integers[i] ? retyped(value, FLOAT) : value);

  const key = [places, outputs].map((list) => list.map(({ id }) => id)).join(" ");
  if (!known.has(key)) {
    known.set(key, { define: (compiled) => graph.define(places, nodes, outputs, compiled) });
  }
  return { definition: known.get(key)!, args, integers, isList: Array.isArray(result) };
}

/** `count`, rounded up to a power of two. Work on a batch is padded to it, so that few shapes are compiled. */
export function roundedUp(count: number): number {
  return 2 ** Math.max(4, Math.ceil(Math.log2(count)));
}

/** `rows`, with zeros up to such a length. */
export function paddedRows(rows: Int32Array): Tensor {
  const padded = new Int32Array(roundedUp(rows.length));
  padded.set(rows);
  return tf.tensor1d(padded, "int32");
}
