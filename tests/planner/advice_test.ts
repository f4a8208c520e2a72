/** Every hub model that a notebook or a page names, and every call that it advises for one, can be planned. */
import { assert, assertEquals, assertGreater } from "@std/assert";
import { join } from "node:path";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { scratch } from "../saving/support.ts";
import { StandInHub, withHub } from "../support/hub.ts";

const ROOT = join(import.meta.dirname!, "..", "..");

const sized = (
  model_type: string,
  [hidden_size, num_hidden_layers, num_attention_heads]: number[],
  more: object = {},
) => ({
  model_type,
  hidden_size,
  num_hidden_layers,
  num_attention_heads,
  ...more,
});
const grouped = (intermediate_size: number, num_key_value_heads: number, vocab_size: number) => ({
  intermediate_size,
  num_key_value_heads,
  vocab_size,
  tie_word_embeddings: true,
});
const ROBERTA = { max_position_embeddings: 514, type_vocab_size: 1 };

/** The architectures and sizes of the models that are named. */
const CONFIGS: Record<string, object> = {
  "facebook/opt-125m": sized("opt", [768, 12, 12]),
  "facebook/opt-1.3b": sized("opt", [2048, 24, 32], { ffn_dim: 8192 }),
  "facebook/opt-13b": sized("opt", [5120, 40, 40], { ffn_dim: 20480 }),
  "FacebookAI/roberta-base": sized("roberta", [768, 12, 12], ROBERTA),
  "FacebookAI/roberta-large": sized("roberta", [1024, 24, 16], { ...ROBERTA, intermediate_size: 4096 }),
  "google-bert/bert-base-uncased": sized("bert", [768, 12, 12]),
  "google/gemma-3-270m": sized("gemma3_text", [640, 18, 4], {
    ...grouped(2048, 1, 262144),
    sliding_window: 512,
  }),
  "google/vit-base-patch16-224-in21k": sized("vit", [768, 12, 12]),
  "HuggingFaceTB/SmolLM2-135M": sized("llama", [576, 30, 9], grouped(1536, 3, 49152)),
  "meta-llama/Llama-2-7b-hf": sized("llama", [4096, 32, 32]),
  "meta-llama/Llama-3.2-1B": sized("llama", [2048, 16, 32], grouped(8192, 8, 128256)),
  "microsoft/deberta-v3-base": sized("deberta-v2", [768, 12, 12], {
    intermediate_size: 3072,
    relative_attention: true,
    share_att_key: true,
    pos_att_type: "p2c|c2p",
    position_buckets: 256,
  }),
  "Qwen/Qwen3-0.6B": sized("qwen3", [1024, 28, 16], grouped(3072, 8, 151936)),
  "Qwen/Qwen3-4B": sized("qwen3", [2560, 36, 32], grouped(9728, 8, 151936)),
};

/** A hub id in quotes or backticks: an owner, and a name with a size or a number in it. */
const HUB_ID =
  /["`]((?!(?:lib|docs|tests|tools|notebooks|bench|claims)\/)[A-Za-z][\w-]+\/[\w.-]*(?:\d+(?:\.\d+)?[bm]\b|-base|-large)[\w.-]*)["`]/gi;

/** The method of each notebook whose name is not that of its method. */
const METHODS: Record<string, string> = { prebackrazor: "prebackrazor+sgd" };

/** What `tune` takes beside the method's options. */
const SETTINGS = ["model", "method", "data", "steps", "backend", "options", "shots"];

/** The lines of the manual and of the notebooks' prose, each with the method that its page is about. */
function* lines(): Generator<{ line: string; about: string }> {
  const within = (folder: string) =>
    [...Deno.readDirSync(join(ROOT, folder))].map(({ name }) => join(folder, name));
  for (const file of ["README.md", ...within("docs"), ...within("notebooks")]) {
    const notebook = file.match(/([\w-]+)\.ipynb$/)?.[1];
    if (!notebook && !file.endsWith(".md")) continue;
    const text = Deno.readTextFileSync(join(ROOT, file));
    const prose = !notebook ? text : (JSON.parse(text).cells as { cell_type: string; source: string[] }[])
      .filter(({ cell_type }) => cell_type === "markdown").map(({ source }) => [source].flat().join("")).join(
        "\n",
      );
    for (const line of prose.split("\n")) yield { line, about: METHODS[notebook!] ?? notebook ?? "lora" };
  }
}

Deno.test("every advised model and call is accepted by plan", async () => {
  const repos = Object.entries(CONFIGS).map((
    [name, config],
  ) => [name, { revisions: { main: { "config.json": JSON.stringify(config) } } }]);
  await using hub = new StandInHub(Object.fromEntries(repos));
  using cache = scratch();
  const faults: string[] = [], named = new Set<string>();
  await withHub(hub, cache.root, async () => {
    for (const { line, about } of lines()) {
      for (const { 1: model, index } of line.matchAll(HUB_ID)) {
        assert(model in CONFIGS, `Add the sizes of ${model} to this test`);
        named.add(model);
        const pairs = [...line.slice(index).matchAll(/(\w+): ("[^"]*"|true|false|\d[\d.]*(?:e-?\d+)?)/g)];
        const given = Object.fromEntries(pairs.map(([, key, value]) => [key, JSON.parse(value)]));
        const options = Object.fromEntries(Object.entries(given).filter(([key]) => !SETTINGS.includes(key)));
        const method = [given.method ?? about].flat(), classes = /bert|vit/i.test(model) ? 2 : undefined;
        await planMemory({ model, method, options, classes }).catch(({ message }) =>
          faults.push(`${method} on ${model}: ${message}`)
        );
      }
    }
  });
  assertEquals(faults, []);
  assertGreater(named.size, 10);
});
