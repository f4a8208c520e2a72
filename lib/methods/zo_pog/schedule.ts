/**
 * A black-box search as a method of `tune`. The model answers queries like any service, and is left with the best
 * prompt as its virtual tokens, so the tuned model needs neither A nor the search.
 */
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import type { Embedding } from "../../models/layers.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { attachPrompt, textModel } from "../baselines/prompt.ts";
import type { Entry } from "../core/entry.ts";
import type { Costs, Workload } from "../core/footprint.ts";
import { type Adaptation, type Part, part, type Schedule, type Step } from "../core/parts.ts";
import type { State } from "../core/state.ts";
import { headParameters } from "../core/targets.ts";
import { describeModel, embedWithPrompts, promptPass, VOCABULARY, wordsOf } from "./local.ts";
import { Projector } from "./projector.ts";
import { type Answers, Queries } from "./queries.ts";
import type { Memory, Search } from "./search.ts";
import type { Prompt, PromptService } from "./service.ts";
import { openSpace, type SpaceOptions, TOKEN_OPTIONS } from "./space.ts";
import { bestPrompt, checkReach, rounded, searchStep } from "./step.ts";

/** The steps in which no prompt may have made a difference before the head is blamed. */
const PATIENCE = 5;

const PREFIX = "search.";

async function recall(state: State): Promise<Memory> {
  const memory: Record<string, Float64Array> = {};
  for (const [name, tensor] of state.tensors) {
    memory[name.slice(PREFIX.length)] = Float64Array.from(await tensor.data());
  }
  return memory;
}

/** A new head starts at zero, where it answers every prompt alike, and a black-box method cannot train it. */
function checkHead({ state, index, objective }: Step, answers: Answers): void {
  if (answers.some((losses) => losses!.some((loss, b) => loss !== answers[0]![b]))) {
    state.values.answered = true;
  }
  if (state.values.answered || index + 1 < PATIENCE || headParameters(objective.model).length === 0) return;
  throw new TunebookError(
    `Cannot learn a prompt: in ${PATIENCE} steps none has changed the loss, as under an untrained head; give the ` +
      `data "descriptions" or a "prompt"`,
  );
}

function scheduleOf(searchPart: Part<Search>): Part<Schedule> {
  return part(searchPart.options, (options: SpaceOptions & { objective?: string }): Schedule => {
    const search = searchPart.create(options);
    return async ({ model: given, adapt, examples, seed, state, stepFor }) => {
      const trainable = await adapt(given, seed), [vectors] = trainable, model = given as NetworkModel;
      const described = {
        ...await describeModel(model, examples, options.candidates),
        wholeBatch: !["loss", "accuracy"].includes(options.objective ?? "loss"),
      };
      const serviceFor = ({ objective }: Step): PromptService => ({
        ...described,
        losses: ({ prompts }) => objective.losses(promptPass(model, prompts)),
      });
      const space = await openSpace(described, search, options, seed);
      const keep = (memory: Memory, prompt: Prompt): void => {
        for (const [name, values] of Object.entries(memory)) {
          state.delete(PREFIX + name); // first, so that two are never held
          state.set(PREFIX + name, tf.tensor(Float32Array.from(values)));
        }
        const ids = Int32Array.from(prompt.tokens, (_, i) => -1 - i);
        vectors.assign(tf.tidy(() => embedWithPrompts(wordsOf(model), ids, ids.map(() => 0), [prompt])));
      };
      {
        using projector = new Projector(space);
        const memory = rounded(search.start(space.candidates));
        await checkReach(search, memory, projector);
        keep(memory, await bestPrompt(search, memory, projector));
      }
      return {
        trainable,
        async step(index): Promise<number> {
          const step = stepFor(index, trainable), answers: Answers = [];
          using projector = new Projector(space, true);
          const { memory, prompt, loss } = await searchStep(search, await recall(state), {
            ...step,
            queries: new Queries(serviceFor(step), { budget: search.cost(index) }),
            examples: step.objective.batch.examples,
            projector,
            answers,
          });
          checkHead(step, answers);
          keep(memory, prompt);
          return loss;
        },
      };
    };
  });
}

/** The prompt is what is stored. The search's memory is state, and A and any table of tokens live for a step. */
function costsOf(name: string, searchPart: Part<Search>): Costs<SpaceOptions> {
  const words = ({ model }: Workload, length: number): Embedding => wordsOf(textModel(model, name, length));
  return {
    trains({ virtualTokens }, workload) {
      const site = words(workload, virtualTokens);
      return {
        virtualTokens,
        own: [],
        additions: [{ site, trains: [[virtualTokens, site.weight.shape[1]]] }],
      };
    },
    schedule(options, _, workload) {
      const { virtualTokens, candidates = 0, dimensions = 0, textOnly } = options;
      const search = searchPart.create(options),
        [tokens, width] = words(workload, virtualTokens).weight.shape;
      const memory = Object.values(search.start(Math.min(candidates, tokens)));
      const table = textOnly ? Math.min(tokens, Math.max(VOCABULARY, candidates)) : 0;
      return {
        stateBytes: 4 * sum(memory, ({ length }) => length),
        stepBytes: search.learns.offsets ? 4 * width * (virtualTokens * dimensions + table) : 0,
      };
    },
  };
}

/** The slots of a catalogue row for a search. It takes its own steps, so it leaves no slot for another method. */
export function searchSlots(name: string, search: Part<Search>): Omit<Entry, "about"> {
  const unused = (): never => {
    throw new RangeError(`Cannot run a part of ${name} outside its schedule`);
  };
  return {
    trains: part(
      { virtualTokens: TOKEN_OPTIONS.virtualTokens },
      ({ virtualTokens }): Adaptation => (model) =>
        attachPrompt(textModel(model, name, virtualTokens), new Array(virtualTokens).fill(0)),
    ),
    gradient: part({}, () => unused),
    step: part({}, () => ({ statePerValue: 0, update: unused })),
    schedule: scheduleOf(search),
    costs: costsOf(name, search),
    adapter: true,
    forwardOnly: true,
    refuses: ({ plugIn }) => plugIn && `${name} sees only losses, and cannot put "${plugIn}" into the model`,
  };
}
