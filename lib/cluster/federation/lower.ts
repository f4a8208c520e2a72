/** The part of a model that a client holds, when it is a process of its own. */
import { State } from "../../methods/core/state.ts";
import { Replica } from "../../methods/ho_sfl/replica.ts";
import type { ServerOptions } from "../../methods/ho_sfl/server.ts";
import { type Split, splitModel } from "../../methods/ho_sfl/split.ts";
import type { Method } from "../../methods/resolve.ts";
import { loadWatched, type ModelOptions } from "../../models/load.ts";
import type { ModelSource, Task } from "../../models/model.ts";
import { parametersIn } from "../../models/site.ts";

/** f_c, with θ_c and its optimiser as they start. */
export interface Lower extends Disposable {
  split: Pick<Split, "prepare" | "clientSites">;
  replica: Replica;
}

/** Loads the embeddings and the first blocks, of which the method's "cut" must give the number. */
export async function loadLower(
  source: string | ModelSource,
  task: Task,
  options: ModelOptions & { seed: number },
  { adapt, optimizer, values }: Method,
): Promise<Lower> {
  const { cut, frozen, epsilon } = values as unknown as ServerOptions, { onLoaded } = adapt;
  using stack = new DisposableStack();
  const model = stack.use(
    await loadWatched(source, task, options, onLoaded && (async (layer) => await onLoaded(layer, task)), cut),
  );
  const trained = await adapt(model, options.seed), split = splitModel(model, cut);
  const own = new Set(parametersIn(split.clientSites));
  const weights = frozen === "client" ? [] : trained.filter((parameter) => own.has(parameter));
  // The head was built only because it decides how examples become tokens.
  for (const parameter of model.parameters) if (!own.has(parameter)) parameter.dispose();
  const replica = new Replica(weights, stack.use(new State()), optimizer, epsilon), held = stack.move();
  return { split, replica, [Symbol.dispose]: () => held.dispose() };
}
