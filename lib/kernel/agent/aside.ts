/** Runs a cell while Deno's kernel, which takes one at a time, awaits another. */
import { stripTypeScriptTypes } from "node:module";
import { redirectConsole } from "../../cells/kernel/console.ts";
import { inspect } from "../../cells/kernel/inspector.ts";
import type { AgentMessage } from "./protocol.ts";
import type { Turns } from "./turns.ts";

interface RemoteObject {
  objectId?: string;
  value?: unknown;
  unserializableValue?: string;
}

const HAND_OVER = Symbol.for("tunebook.aside");

/** Sends the outputs of a cell that runs aside under its own id. Deno would give them to the cell that it runs. */
export function divertOutputs(turns: Turns, send: (message: AgentMessage) => void): void {
  const { broadcast, display } = Deno.jupyter;
  Deno.jupyter.broadcast = (type, content, extra) => {
    const cell = turns.callerAside?.turn.cell;
    if (cell === undefined) return broadcast(type, content, extra);
    return Promise.resolve(send({ cell, type, content, metadata: extra?.metadata }));
  };
  Deno.jupyter.display = async (value, options) => {
    if (!turns.callerAside) return display(value, options);
    const data = options?.raw ? value : await Deno.jupyter.format(value);
    const transient = options?.display_id ? { display_id: options.display_id } : {};
    const type = options?.update ? "update_display_data" : "display_data";
    await Deno.jupyter.broadcast(type, { data, metadata: {}, transient });
  };
  const print = (text: string, level: number): unknown =>
    Deno.jupyter.broadcast("stream", { name: level > 1 ? "stderr" : "stdout", text });
  redirectConsole(() => turns.callerAside && print);
}

async function localValue({ objectId, value }: RemoteObject): Promise<unknown> {
  if (objectId === undefined) return value;
  const functionDeclaration = `function () { globalThis[Symbol.for("${HAND_OVER.description}")] = this }`;
  await inspect("Runtime.callFunctionOn", { objectId, functionDeclaration });
  const object = Reflect.get(globalThis, HAND_OVER);
  Reflect.deleteProperty(globalThis, HAND_OVER);
  void inspect("Runtime.releaseObject", { objectId }).catch(() => {});
  return object;
}

/** Evaluates a cell as Deno's kernel does, and shows its last value or its error. Returns whether it failed. */
export async function evaluate(script: string, count: number): Promise<boolean> {
  try {
    // Deno has this mode, which enums need, though Node's later types leave it out.
    const code = stripTypeScriptTypes(script, { mode: "transform" as "strip" });
    const expression = `"use strict"; void 0; ${code}`;
    const { result, exceptionDetails } = await inspect<
      { result: RemoteObject; exceptionDetails?: { exception?: RemoteObject } }
    >("Runtime.evaluate", { expression, replMode: true });
    if (exceptionDetails) throw await localValue(exceptionDetails.exception ?? {});
    const value = await localValue(result);
    if (value === undefined || value === null) return false;
    const data = await Deno.jupyter.format(value);
    await Deno.jupyter.broadcast("execute_result", {
      execution_count: count,
      data,
      metadata: {},
      transient: {},
    });
    return false;
  } catch (error) {
    const { name, message, stack = "" } = error instanceof Error
      ? error
      : { name: "Error", message: String(error) };
    await Deno.jupyter.broadcast("error", { ename: name, evalue: message, traceback: stack.split("\n") });
    return true;
  }
}
