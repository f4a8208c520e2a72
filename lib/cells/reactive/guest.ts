/** Opens the graph to the notebook's page and to the `tunebook` kernel. */
import { inKernel } from "../kernel/execution.ts";
import { host, PAGE_ENTRY } from "../kernel/host.ts";
import { type ControlMessage, type DemandMessage, refusal } from "../page/messages.ts";
import { demand, nodeNamed, nodes, remove } from "./graph.ts";
import { showGraph } from "./overview.ts";

function receive(message: ControlMessage | DemandMessage): void {
  const node = "demand" in message
    ? nodes.get(message.demand)
    : [...nodes.values()].find(({ view }) => view?.receive && view.id === message.id);
  if (!node || node.removed) throw refusal("Undefined");
  if ("demand" in message) demand(node);
  else node.view!.receive!(message);
}

if (inKernel()) Object.assign(globalThis, { [PAGE_ENTRY]: receive });
host?.welcome({ showGraph, remove: (names) => names.map(nodeNamed).forEach(remove) });
