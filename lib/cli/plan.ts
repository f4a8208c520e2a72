/** `deno task plan`: what methods would train and hold, before any weight is read. */
import { TunebookError, unknownName } from "../base/errors.ts";
import { planTable } from "../cells/plan.ts";
import { planMemory } from "../train/planner/plan.ts";
import { runCommand } from "./command.ts";
import { commaList, enterUsersFolder, pairs } from "./data_flags.ts";
import { MODEL_FLAGS, modelOptions } from "./model_flags.ts";

await runCommand({
  name: "plan",
  summary: "Gives trainable parameters and training memory from a model's config. It reads no weights.",
  flags: {
    method: { type: "list", value: "A[,B…]", help: "The methods, such as lora or full,mezo,agzo+lora" },
    model: {
      type: "string",
      value: "M",
      help: "A built-in name, a folder, a config.json or a hub id (minilm)",
    },
    "batch-size": { type: "whole", min: 1, help: "The sequences in a batch (the method's default)" },
    tokens: { type: "whole", min: 1, help: "The mean length of a sequence (128)" },
    classes: { type: "whole", min: 1, help: "Add a new head with this many outputs" },
    set: {
      type: "list",
      value: "KEY=VALUE",
      help: "An option of the methods; METHOD.KEY=VALUE for one of them",
    },
    "model-config": MODEL_FLAGS["model-config"],
    json: { type: "boolean", help: "Print one JSON array, with a row for each method" },
  },
}, async ({ flags }) => {
  enterUsersFolder();
  const names = flags.method.flatMap(commaList), given = Object.entries(pairs("set", flags.set));
  if (names.length === 0) throw new TunebookError("No method is named: add --method lora, or another");
  const ownerOf = (key: string): string | undefined => key.includes(".") ? key.split(".")[0] : undefined;
  const stranger = given.map(([key]) => ownerOf(key)).find((owner) =>
    owner !== undefined && !names.includes(owner)
  );
  if (stranger !== undefined) throw unknownName("method in --set,", stranger, names);
  const optionsOf = (owner?: string): Record<string, string> =>
    Object.fromEntries(
      given.filter(([key]) => ownerOf(key) === owner).map((
        [key, value],
      ) => [key.slice(key.indexOf(".") + 1), value]),
    );
  const plans = await planMemory({
    model: flags.model,
    method: names.map((method) => ({ method, label: method, options: optionsOf(method) })),
    options: optionsOf(),
    batchSize: flags["batch-size"],
    tokens: flags.tokens,
    classes: flags.classes,
    modelOptions: modelOptions(
      { "model-config": flags["model-config"] } as Parameters<typeof modelOptions>[0],
    ),
  });
  console.log(flags.json ? JSON.stringify(plans, null, 2) : String(planTable(plans)));
});
