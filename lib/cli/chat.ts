/** `deno task chat`: a conversation with a tuned run or a model. */
import process from "node:process";
import { createInterface } from "node:readline";
import { TunebookError } from "../base/errors.ts";
import "../cells/device_warning.ts";
import "../cells/downloads.ts";
import { interruptible } from "../cells/kernel/interrupt.ts";
import { printable } from "../cells/markup.ts";
import type { Message } from "../data/dataset.ts";
import { useBackend } from "../gpu/backend.ts";
import { complete } from "../models/generate.ts";
import { WordModel } from "../models/heads/language.ts";
import { loadModel } from "../models/load.ts";
import { advisedTemperature } from "../models/sampling.ts";
import { loadRun } from "../train/saving/load.ts";
import { runCommand } from "./command.ts";
import { enterUsersFolder, tell } from "./data_flags.ts";

const ANSWER_TOKENS = 256;

await runCommand({
  name: "chat",
  summary: "Answers each line that you type. /new starts again, Ctrl-C stops an answer, and Ctrl-D ends.",
  flags: {
    from: { type: "string", value: "DIR", help: "The run's folder" },
    model: {
      type: "string",
      value: "M",
      help: "A model to chat with or, with --from, the base if it has moved",
    },
    system: { type: "string", value: "TEXT", help: "The system prompt" },
    temperature: {
      type: "string",
      value: "X",
      help: "0 takes the likeliest token (as the model's generation config says)",
    },
    "max-tokens": { type: "whole", min: 1, help: `The most tokens in an answer (${ANSWER_TOKENS})` },
    seed: { type: "whole", help: "Decides the samples (0)" },
    backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
    "task-name": { type: "string", value: "NAME", help: "The task, after training on several" },
  },
}, async ({ flags }) => {
  enterUsersFolder();
  const { from, system, "max-tokens": maxTokens = ANSWER_TOKENS, "task-name": taskName } = flags;
  if (!from && !flags.model) throw new TunebookError("No run or model is named: add --from DIR or --model M");
  if (flags.temperature !== undefined && !/^(\d+\.?\d*|\.\d+)$/.test(flags.temperature)) {
    throw new TunebookError(
      `--temperature needs a number of at least 0, not ${JSON.stringify(flags.temperature)}`,
    );
  }
  await useBackend(flags.backend);
  using model = from
    ? await (await loadRun(from, { model: flags.model })).open({ taskName })
    : await loadModel(flags.model!);
  if (!(model instanceof WordModel) || model.network.kind !== "decoder") {
    throw new TunebookError(`Cannot chat with "${from}": it does not write text, so use deno task predict`);
  }
  const temperature = Number(flags.temperature ?? advisedTemperature(model.network.weights.checkpoint));
  const opening: Message[] = system ? [{ role: "system", content: system }] : [],
    typed = Deno.stdin.isTerminal();
  const invite = (): unknown => typed && process.stderr.write("> ");
  let turns: Message[] = [], seed = flags.seed ?? 0;

  invite();
  // The terminal keeps its own line editing, so that Ctrl-C is a signal while an answer is written.
  for await (const line of createInterface({ input: process.stdin, terminal: false })) {
    const content = line.trim();
    if (content === "/new") turns = [];
    else if (content) {
      const asked = [...turns, { role: "user", content }];
      try {
        const { text, truncated } = await interruptible((signal) =>
          complete(model, [...opening, ...asked], { maxTokens, temperature, seed: seed++, signal })
        );
        if (truncated) {
          tell("The conversation is longer than the model reads, and was cut; /new starts again");
        }
        turns = [...asked, { role: "assistant", content: text.trim() }];
        console.log(printable(text.trim()));
      } catch (error) {
        if (!typed || !(error instanceof TunebookError)) throw error;
        tell(`${error.message}; /new starts again`);
      }
    }
    invite();
  }
});
