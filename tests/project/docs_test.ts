import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { notebookNames, notebookPath } from "../../lib/cli/jupyter/catalogue.ts";
import { executeNotebook } from "../../lib/cli/jupyter/execute.ts";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { CLAIMS } from "../../lib/theory/claims.ts";
import { referencePages } from "../../tools/reference.ts";
import { testJupyter } from "../support/kernel.ts";

const read = (path: string) => Deno.readTextFileSync(join(PROJECT_ROOT, path)).replaceAll("\r\n", "\n");

Deno.test("the generated pages are what the catalogue and the claims give", () => {
  for (const [path, text] of Object.entries(referencePages())) {
    assert(read(path) === text, `Run deno task docs: ${path} is out of date`);
  }
});

Deno.test("the theorems page has every claim with its recorded verdict", () => {
  const listed = [
    ...read("docs/theorems.md").matchAll(/^\| `(\S+)` \| .*? \| ([a-z]+) \| (?:\d+ of \d+|–) \|/gm),
  ];
  assertEquals(
    listed.map(([, id, verdict]) => [id, verdict]),
    CLAIMS.map(({ id, expected }) => [id, expected]),
    "Run deno task docs:theorems: docs/theorems.md is out of date",
  );
});

Deno.test("every link in the manual leads to a file", () => {
  const pages = [
    "README.md",
    ...readdirSync(join(PROJECT_ROOT, "docs")).filter((name) => name.endsWith(".md")).map((name) =>
      `docs/${name}`
    ),
  ];
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([\w./-]+\.\w+|[\w./-]+\/)(#[\w-]*)?\)/g)]
      .filter(([, target]) => !existsSync(join(PROJECT_ROOT, dirname(page), target))).map(([, target]) =>
        `${page}: ${target}`
      )
  );
  assertEquals(broken, []);
});

for (const name of notebookNames()) {
  Deno.test(`the ${name} notebook is committed with its outputs, no error and no machine path`, () => {
    const text = Deno.readTextFileSync(notebookPath(name)), { cells, metadata } = JSON.parse(text);
    const code = cells.filter(({ cell_type }: { cell_type: string }) => cell_type === "code");
    assertEquals(metadata.kernelspec.name, "deno");
    assert(code.every(({ execution_count }: { execution_count: unknown }) => execution_count));
    assertStringIncludes(text, "image/svg+xml");
    assert(!/"output_type": "error"|file:\/\/\/|[ "]\/(home|root|tmp|Users)\//.test(text));
  });
}

Deno.test("the tour runs through the kernel", async () => {
  const target = await Deno.makeTempFile({ suffix: ".ipynb" });
  assertEquals(
    await executeNotebook(await testJupyter(), notebookPath("tour"), { target, quick: true }),
    undefined,
  );
  const text = await Deno.readTextFile(target);
  await Deno.remove(target);
  for (
    const shown of [
      "holds  agzo/cosine",
      "conditional  zoop/mse-scaling",
      "holds  bora/rank-bound",
      "8 methods on minilm",
    ]
  ) {
    assertStringIncludes(text, shown);
  }
});
