/** Builds TensorFlow functions through its C interface (`tensorflow/c/c_api.h`), for the addon to run by name. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { BOOL_ATTRIBUTE, FLOAT_ATTRIBUTE, INT32, INT_ATTRIBUTE, TYPE_ATTRIBUTE } from "./execute.ts";
import { ADDON, CONTEXT_SYMBOL } from "./installation.ts";
import type { Attribute } from "./package.ts";

/** `TF_Output`: an operation, and the number of one of its results. */
const OUTPUT = { struct: ["pointer", "i32"] } as const;

const SYMBOLS = {
  context: { name: CONTEXT_SYMBOL, type: "pointer" },
  TF_NewStatus: { parameters: [], result: "pointer" },
  TF_GetCode: { parameters: ["pointer"], result: "i32" },
  TF_Message: { parameters: ["pointer"], result: "pointer" },
  TF_NewGraph: { parameters: [], result: "pointer" },
  TF_NewOperation: { parameters: ["pointer", "buffer", "buffer"], result: "pointer" },
  TF_AddInput: { parameters: ["pointer", OUTPUT], result: "void" },
  TF_AddInputList: { parameters: ["pointer", "buffer", "i32"], result: "void" },
  TF_SetAttrInt: { parameters: ["pointer", "buffer", "i64"], result: "void" },
  TF_SetAttrFloat: { parameters: ["pointer", "buffer", "f32"], result: "void" },
  TF_SetAttrBool: { parameters: ["pointer", "buffer", "u8"], result: "void" },
  TF_SetAttrType: { parameters: ["pointer", "buffer", "i32"], result: "void" },
  TF_SetAttrShape: { parameters: ["pointer", "buffer", "buffer", "i32"], result: "void" },
  TF_SetAttrTensor: { parameters: ["pointer", "buffer", "pointer", "pointer"], result: "void" },
  TF_AllocateTensor: { parameters: ["i32", "buffer", "i32", "usize"], result: "pointer" },
  TF_TensorData: { parameters: ["pointer"], result: "pointer" },
  TF_DeleteTensor: { parameters: ["pointer"], result: "void" },
  TF_FinishOperation: { parameters: ["pointer", "pointer"], result: "pointer" },
  TF_OperationNumOutputs: { parameters: ["pointer"], result: "i32" },
  TF_OperationOutputType: { parameters: [OUTPUT], result: "i32" },
  TF_GraphGetTensorNumDims: { parameters: ["pointer", OUTPUT, "pointer"], result: "i32" },
  TF_GraphGetTensorShape: { parameters: ["pointer", OUTPUT, "buffer", "i32", "pointer"], result: "void" },
  TF_GraphToFunction: {
    // deno-fmt-ignore
    parameters: [
      "pointer", "buffer", "u8", "i32", "buffer", "i32", "buffer", "i32", "buffer", "pointer", "pointer", "pointer",
      "pointer",
    ],
    result: "pointer",
  },
  TF_FunctionSetAttrValueProto: {
    parameters: ["pointer", "buffer", "buffer", "usize", "pointer"],
    result: "void",
  },
  TF_DeleteFunction: { parameters: ["pointer"], result: "void" },
  TFE_ContextAddFunction: { parameters: ["pointer", "pointer", "pointer"], result: "void" },
} as const;

/** The `AttrValue` message for `true`. */
const TRUE = Uint8Array.of(0x28, 1);

/** Operations whose inputs are a list, and then so many others. */
const AFTER_LIST: Record<string, number> = { Pack: 0, AddN: 0, ConcatV2: 1 };

/** One result of an operation in the graph. */
export interface Value {
  id: number;
  operation: bigint;
  index: number;
  dtype: number;
  shape: number[];
}

const text = (value: string): Uint8Array<ArrayBuffer> => Buffer.from(`${value}\0`);
const sizes = (shape: number[]): BigInt64Array<ArrayBuffer> => BigInt64Array.from(shape, BigInt);
const structs = (values: Pick<Value, "operation" | "index">[]): BigUint64Array<ArrayBuffer> =>
  BigUint64Array.from(values.flatMap(({ operation, index }) => [operation, BigInt(index)]));

/** One graph that all functions are cut from. The same operation on the same inputs is added only once. */
export class Graph {
  readonly #c: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  readonly #status: Deno.PointerValue;
  readonly #graph: Deno.PointerValue;
  readonly #operations = new Map<string, Value[]>();
  #count = 0;

  /** The addon in `folder` must have been loaded. */
  constructor(folder: string) {
    this.#c = Deno.dlopen(join(folder, ADDON), SYMBOLS).symbols;
    this.#status = this.#c.TF_NewStatus();
    this.#graph = this.#c.TF_NewGraph();
  }

  /** A function's argument number `place`. */
  argument(place: number, dtype: number, shape: number[]): Value {
    return this.#add("Placeholder", `${place} ${dtype} ${shape}`, (description) => {
      this.#c.TF_SetAttrType(description, text("dtype"), dtype);
      this.#c.TF_SetAttrShape(description, text("shape"), sizes(shape), shape.length);
    })[0];
  }

  constant(values: Int32Array, shape: number[]): Value {
    return this.#add("Const", `${shape} ${values}`, (description) => {
      const c = this.#c,
        tensor = c.TF_AllocateTensor(INT32, sizes(shape), shape.length, BigInt(values.byteLength));
      if (values.length > 0) {
        new Int32Array(Deno.UnsafePointerView.getArrayBuffer(c.TF_TensorData(tensor)!, values.byteLength))
          .set(values);
      }
      c.TF_SetAttrType(description, text("dtype"), INT32);
      c.TF_SetAttrTensor(description, text("value"), tensor, this.#status);
      c.TF_DeleteTensor(tensor);
    })[0];
  }

  operation(type: string, attributes: Attribute[], inputs: Value[]): Value[] {
    const key = `${inputs.map(({ id }) => id)} ${attributes.map(({ name, value }) => `${name}=${value}`)}`;
    return this.#add(type, key, (description) => {
      const c = this.#c, listed = type in AFTER_LIST ? inputs.length - AFTER_LIST[type] : 0;
      if (listed > 0) c.TF_AddInputList(description, structs(inputs.slice(0, listed)), listed);
      for (const input of inputs.slice(listed)) c.TF_AddInput(description, structs([input]));
      for (const { name, type: kind, value } of attributes) {
        if (kind === TYPE_ATTRIBUTE) c.TF_SetAttrType(description, text(name), value as number);
        else if (kind === BOOL_ATTRIBUTE) c.TF_SetAttrBool(description, text(name), Number(value));
        else if (kind === FLOAT_ATTRIBUTE) c.TF_SetAttrFloat(description, text(name), value as number);
        else if (kind === INT_ATTRIBUTE) c.TF_SetAttrInt(description, text(name), BigInt(value as number));
        else throw new TypeError(`Cannot compile the attribute "${name}" of ${type}`);
      }
    });
  }

  /** Defines a function and returns its name. With `compiled`, XLA makes it into fused kernels when it first runs. */
  define(inputs: Value[], body: Value[], outputs: Value[], compiled: boolean): string {
    const c = this.#c,
      status = this.#status,
      name = `Tunebook${compiled ? "Compiled" : "Plain"}${this.#count++}`;
    const operations = BigUint64Array.from(new Set(body.map(({ operation }) => operation)));
    // deno-fmt-ignore
    const made = this.#checked(c.TF_GraphToFunction(
      this.#graph, text(name), 0, operations.length, operations, inputs.length, structs(inputs), outputs.length,
      structs(outputs), null, null, null, status,
    ));
    if (compiled) {
      c.TF_FunctionSetAttrValueProto(made, text("_XlaMustCompile"), TRUE, BigInt(TRUE.length), status);
    }
    c.TFE_ContextAddFunction(new Deno.UnsafePointerView(c.context!).getPointer(), made, status);
    c.TF_DeleteFunction(made);
    return this.#checked(name);
  }

  #add(type: string, details: string, describe: (description: Deno.PointerValue) => void): Value[] {
    const c = this.#c, key = `${type} ${details}`, known = this.#operations.get(key);
    if (known) return known;
    const description = c.TF_NewOperation(this.#graph, text(type), text(`node${this.#count++}`));
    describe(description);
    const made = this.#checked(c.TF_FinishOperation(description, this.#status));
    const operation = Deno.UnsafePointer.value(made);
    const results = Array.from({ length: c.TF_OperationNumOutputs(made) }, (_, index): Value => {
      const output = structs([{ operation, index }]);
      const shape = new BigInt64Array(c.TF_GraphGetTensorNumDims(this.#graph, output, this.#status));
      c.TF_GraphGetTensorShape(this.#graph, output, shape, shape.length, this.#status);
      const dtype = c.TF_OperationOutputType(output);
      return { id: this.#count++, operation, index, dtype, shape: Array.from(shape, Number) };
    });
    this.#operations.set(key, results);
    return results;
  }

  #checked<T>(result: T): T {
    if (this.#c.TF_GetCode(this.#status) === 0) return result;
    throw new RangeError(Deno.UnsafePointerView.getCString(this.#c.TF_Message(this.#status)!));
  }
}
