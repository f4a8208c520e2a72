/**
 * The part of the kernel that runs among the notebook's variables. Deno's kernel takes one request at a time, so the
 * relay's orders come on a connection of their own, and are obeyed whenever the running cell awaits.
 *
 * It is loaded from any folder, with or without a deno.json, so neither it nor what it imports may import a package.
 */
import { Buffer } from "node:buffer";
import { timingSafeEqual } from "node:crypto";
import { PAGE_ENTRY, setHost } from "../../cells/kernel/host.ts";
import { inspect } from "../../cells/kernel/inspector.ts";
import { refusal } from "../../cells/page/messages.ts";
import { divertOutputs, evaluate } from "./aside.ts";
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
    collect: () => void inspect("HeapProfiler.collectGarbage").catch(() => {}),
  };
}

function install(kernelId: string): { send: Send; obey: (line: string) => Promise<void> } {
  const { broadcast } = Deno.jupyter;
  const send: Send = (message) => void broadcast(AGENT_MESSAGE, message);
  const turns = new Turns(kernelId, send);
  const orders = ordersFor(turns) as unknown as Record<string, (argument: unknown) => unknown>;
  // Once a cell listens for any signal, Deno no longer ignores Stop's, and would die of it.
  Deno.addSignalListener("SIGINT", () => {});
  setHost(turns);
  divertOutputs(turns, send);
  const obey = async (line: string): Promise<void> => {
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

/** Obeys a connection that opens with the key. */
async function serve(
  connection: Deno.Conn,
  key: Buffer,
  opened: () => void,
  obey: (line: string) => unknown,
): Promise<void> {
  const given = Buffer.alloc(key.length);
  for (let at = 0; at < key.length;) at += await connection.read(given.subarray(at)) ?? Infinity;
  if (!timingSafeEqual(given, key)) return connection.close();
  opened();
  let rest = "";
  for await (const text of connection.readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    lines.forEach(obey);
  }
}

let agent: ReturnType<typeof install> | undefined;

/** Listens on the loopback interface until the relay has connected, and tells it the port. */
export function start(key: string, kernelId: string): void {
  const { send, obey } = agent ??= install(kernelId);
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  void (async () => {
    for await (const connection of listener) {
      serve(connection, Buffer.from(key), () => listener.close(), obey).catch(() => {});
    }
  })();
  send({ port: listener.addr.port });
}
