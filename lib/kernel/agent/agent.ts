/**
 * The part of the kernel that runs among the notebook's variables. Deno's kernel takes one request at a time, so the
 * relay's orders come on a connection of their own, and are obeyed whenever the running cell awaits.
 *
 * It is loaded from any folder, with or without a deno.json, so neither it nor what it imports may import a package.
 */
import { PAGE_ENTRY, setHost } from "../../cells/kernel/host.ts";
import { inspect } from "../../cells/kernel/inspector.ts";
import { refusal } from "../../cells/page/messages.ts";
import { divertOutputs, evaluate } from "./aside.ts";
import { LISTENER_URL } from "./listener.ts";
import { AGENT_MESSAGE, type AgentMessage, type Orders } from "./protocol.ts";
import { Running, Turns } from "./turns.ts";
import { release } from "./values.ts";

/** Where the relay finds this file, in a clone and in the package. */
export const AGENT_URL: string = import.meta.url;

type Send = (message: AgentMessage) => void;

function ordersFor(turns: Turns): Orders {
  return {
    begin: (turn) => void (turns.main = new Running(turn)),
    end() {
      const running = turns.main;
      turns.main = undefined;
      return running?.report(turns.versions);
    },
    async aside({ turn, script, count }) {
      const running = turns.aside = new Running(turn);
      const failed = await turns.context.run(running, () => evaluate(script, count));
      turns.aside = undefined;
      return { ...running.report(turns.versions), failed };
    },
    page(message) {
      try {
        const receive = Reflect.get(globalThis, PAGE_ENTRY);
        if (!receive) throw refusal("Undefined");
        if ("text" in message) turns.movedAt = performance.now();
        receive(message);
      } catch (error) {
        return { ename: (error as Error).name, evalue: (error as Error).message };
      }
    },
    abort(cell) {
      const { main } = turns;
      if (main?.turn.cell !== cell) return;
      main.stop.abort(new DOMException("Deleted", "AbortError"));
      if (!main.usesLibrary) main.endAwaits();
    },
    removeNodes: (names) => turns.guest?.remove(names),
    release: ({ runs, variables }) => release(runs, variables),
    showGraph: (graph) => turns.guest?.showGraph(graph),
    stop(insist) {
      for (const running of [turns.main, turns.aside]) {
        if (insist) running?.stop.abort(new DOMException("Stopped", "AbortError"));
        if (insist || !running?.usesLibrary) running?.endAwaits();
      }
    },
    collect() {
      turns.aside = undefined;
      inspect("HeapProfiler.collectGarbage").catch(() => {});
    },
  };
}

function install(
  kernelId: string,
  unread: Int32Array,
): { send: Send; obey: (line: string) => Promise<void> } {
  const { broadcast } = Deno.jupyter;
  const send: Send = (message) => void broadcast(AGENT_MESSAGE, message);
  const turns = new Turns(kernelId, send, unread);
  const orders = ordersFor(turns) as unknown as Record<string, (argument: unknown) => unknown>;
  // Once a cell listens for any signal, Deno no longer ignores Stop's, and would die of it.
  Deno.addSignalListener("SIGINT", () => {});
  setHost(turns);
  divertOutputs(turns, send);
  const obey = async (line: string): Promise<void> => {
    Atomics.sub(unread, 0, 1);
    const { id, name, argument } = JSON.parse(line);
    let value: unknown;
    try {
      value = await orders[name](argument);
    } catch (error) {
      console.error(`The tunebook kernel could not ${name}: ${error}`);
    }
    turns.sendNews();
    if (id !== undefined) send({ answer: id, value });
  };
  return { send, obey };
}

const unread = new Int32Array(new SharedArrayBuffer(4));
let agent: ReturnType<typeof install> | undefined;
let listener: Worker | undefined;

/** Listens on the loopback interface until the relay has connected, and tells it the port. */
export function start(key: string, kernelId: string): void {
  const { send, obey } = agent ??= install(kernelId, unread);
  listener?.terminate();
  Atomics.store(unread, 0, 0);
  listener = new Worker(LISTENER_URL, { type: "module" });
  listener.onmessage = ({ data }) => typeof data === "number" ? send({ port: data }) : obey(data);
  listener.postMessage({ key, unread });
}
