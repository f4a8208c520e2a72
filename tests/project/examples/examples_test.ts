import { assert, assertEquals } from "@std/assert";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { PROJECT_ROOT } from "../../../lib/cli/paths.ts";
import { train } from "../../../lib/train/train.ts";
import { tinyBase } from "../../exchange/support.ts";
import { StandInHub } from "../../support/hub.ts";
import { examples } from "./extract.ts";

/** Each hub model that an example names, and the tiny one that is served in its place. */
const HUB_MODELS = {
  "HuggingFaceTB/SmolLM2-135M": "llama",
  "FacebookAI/roberta-base": "roberta",
  "Qwen/Qwen3-0.6B": "qwen3",
};

/** The examples plan for longer texts, and for adapters that need wider layers; qwen3 is never loaded. */
const CONFIGS: Record<string, object> = {
  llama: { max_position_embeddings: 1024 },
  qwen3: { hidden_size: 64, head_dim: 16 },
};

const ROWS = ["film", "meal", "phone", "day", "book", "trip"].flatMap((thing) => [
  { text: `The ${thing} was great`, label: "good" },
  { text: `The ${thing} was awful`, label: "bad" },
]);

function hubOf(scratch: string) {
  return new StandInHub(Object.fromEntries(
    Object.entries(HUB_MODELS).map(([id, tiny]) => {
      const folder = tinyBase(tiny, join(scratch, tiny));
      const files = Object.fromEntries(
        readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]),
      );
      const config = { ...JSON.parse(String(files["config.json"])), ...CONFIGS[tiny] };
      const main = { ...files, "config.json": JSON.stringify(config) };
      return [id, { revisions: { main } }];
    }),
  ));
}

/** The files that the examples take a reader to have. */
async function writeReadersFiles(folder: string, llama: string) {
  const lines = (rows: object[]) => rows.map((row) => JSON.stringify(row)).join("\n");
  const csv = ["text,label", ...ROWS.map(({ text, label }) => `${text},${label}`)].join("\n");
  const sst = (rows: typeof ROWS) =>
    ["sentence\tlabel", ...rows.map(({ text, label }) => `${text}\t${+(label === "good")}`)].join("\n");
  const many = [..."abcdef"].flatMap((tag) => ROWS.map((row) => ({ ...row, text: `${row.text} ${tag}` })));
  const files = {
    "my.csv": csv,
    "new.csv": csv,
    "my.jsonl": lines(ROWS.map(({ text }) => ({ text }))),
    "train.jsonl": lines(ROWS.slice(2)),
    "dev.jsonl": lines(ROWS.slice(0, 2)),
    "glue/SST-2/train.tsv": sst(many),
    "glue/SST-2/dev.tsv": sst(ROWS),
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  cpSync(join(PROJECT_ROOT, "tests/data/fixtures/none.parquet"), join(folder, "meals.parquet"));
  const run = await train({ model: llama, data: join(folder, "my.jsonl"), method: "lora", steps: 1 });
  await run.savePeft(join(folder, "their-adapter"));
}

Deno.test("the examples of the manual and the doc comments run", async (test) => {
  const scratch = await Deno.makeTempDir(), all = examples();
  assert(all.has("README.md") && all.has("lib/cells/tune.ts"));
  try {
    await using hub = hubOf(scratch);
    await using service = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
      const { prompts } = await request.json();
      return Response.json(prompts.map(({ tokens }: { tokens: number[] }) => new Set(tokens).size));
    });
    await writeReadersFiles(join(scratch, "files"), join(scratch, "llama"));
    const modules = [...all.values()].map((source, index) => {
      const folder = join(scratch, `example-${index}`);
      cpSync(join(scratch, "files"), folder, { recursive: true });
      writeFileSync(
        join(folder, "example.ts"),
        source.replaceAll("127.0.0.1:8000", `127.0.0.1:${service.addr.port}`),
      );
      return join(folder, "example.ts");
    });
    const permissions = ["read", "write", "env", "ffi", "net=127.0.0.1"].map((what) => `--allow-${what}`);
    const env = { HF_ENDPOINT: hub.endpoint, HF_HUB_OFFLINE: "0", HF_HOME: scratch, TUNEBOOK_CACHE: scratch };
    const halves = await Promise.all([0, 1].map((half) =>
      new Deno.Command(Deno.execPath(), {
        args: [
          "run",
          ...permissions,
          join(import.meta.dirname!, "run.ts"),
          ...modules.filter((_, i) => i % 2 === half),
        ],
        cwd: PROJECT_ROOT,
        env: { ...env, TUNEBOOK_THREADS: "1" },
      }).output()
    ));
    for (const [index, file] of [...all.keys()].entries()) {
      const outcome = `${modules[index]}.outcome`;
      await test.step(file, () =>
        assertEquals(
          existsSync(outcome)
            ? readFileSync(outcome, "utf8")
            : new TextDecoder().decode(halves[index % 2].stderr),
          "ran",
        ));
    }
  } finally {
    await Deno.remove(scratch, { recursive: true });
  }
});
