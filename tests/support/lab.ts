/** Real JupyterLab, started by the `lab` command, in headless Chromium. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium, type Locator, type Page } from "playwright-core";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { testJupyter } from "./kernel.ts";

/** The browser named by `TUNEBOOK_CHROMIUM`, or one on the PATH. */
export const CHROMIUM: string | undefined = Deno.env.get("TUNEBOOK_CHROMIUM") ??
  (Deno.env.get("PATH") ?? "").split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)))
    .find((path) => existsSync(path));

export const NO_CHROMIUM: string | false = !CHROMIUM && "install Chromium, or set TUNEBOOK_CHROMIUM";

/** The text of a notebook with these code cells. */
export function notebookOf(sources: string[]): string {
  const cells = sources.map((source, index) => (
    { cell_type: "code", id: `cell-${index}`, metadata: {}, execution_count: null, outputs: [], source }
  ));
  const kernelspec = { name: "deno", display_name: "Deno", language: "typescript" };
  return JSON.stringify({ cells, metadata: { kernelspec }, nbformat: 4, nbformat_minor: 5 });
}

/** A new folder inside the project, where a kernel finds deno.json. The project's root is "../..". */
export async function scratchFolder(): Promise<string> {
  await Deno.mkdir(join(PROJECT_ROOT, "out"), { recursive: true });
  return await Deno.makeTempDir({ dir: join(PROJECT_ROOT, "out") });
}

/** Reads the server's log to its end, and resolves with the first address in it that carries a token. */
function addressIn(log: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<string> {
  const { promise, resolve, reject } = Promise.withResolvers<string>();
  void (async () => {
    let text = "";
    for await (const chunk of log.pipeThrough(new TextDecoderStream())) {
      const address = /http:\/\/127\.0\.0\.1:\d+\S*token=\w+(?=\s)/.exec(text += chunk);
      if (address) resolve(address[0]);
    }
    reject(new Error(`JupyterLab ended early:\n${text}`));
  })();
  return promise;
}

/** The server prints its address a moment before it accepts connections. */
async function listening(address: string): Promise<void> {
  for (let attempt = 0; attempt < 200; attempt++) {
    try {
      return (await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(address).port) })).close();
    } catch {
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
  }
}

function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export class Lab implements AsyncDisposable {
  page!: Page;
  #browser?: Browser;

  private constructor(readonly folder: string, private readonly server: Deno.ChildProcess) {}

  /** Opens a notebook with these code cells, which import Tunebook from "../../mod.ts". */
  static async open(sources: string[]): Promise<Lab> {
    await testJupyter();
    const folder = await scratchFolder();
    const notebook = join(folder, "test.ipynb");
    await Deno.writeTextFile(notebook, notebookOf(sources));
    // The server must neither read the user's settings nor ask the internet for news and updates.
    const LabApp = {
      news_url: null,
      check_for_updates_class: "jupyterlab.NeverCheckForUpdate",
      extension_manager: "readonly",
    };
    await Deno.writeTextFile(join(folder, "jupyter_lab_config.json"), JSON.stringify({ LabApp }));
    const server = new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", "lib/cli/lab.ts", notebook, "--no-browser", `--port=${freePort()}`],
      cwd: PROJECT_ROOT,
      env: { JUPYTER_CONFIG_DIR: folder, JUPYTER_RUNTIME_DIR: join(folder, "runtime") },
      stdin: "null",
      stdout: "null",
      stderr: "piped",
    }).spawn();
    const lab = new Lab(folder, server);
    try {
      await lab.#visit(addressIn(server.stderr));
    } catch (error) {
      await lab[Symbol.asyncDispose]();
      throw error;
    }
    return lab;
  }

  async #visit(address: Promise<string>): Promise<void> {
    this.#browser = await chromium.launch({
      executablePath: CHROMIUM,
      args: [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
      ],
    });
    this.page = await this.#browser.newPage({ viewport: { width: 1280, height: 2400 } });
    this.page.setDefaultTimeout(60_000);
    await listening(await address);
    await this.page.goto(await address);
    await this.page.getByText("Deno | Idle").waitFor({ timeout: 90_000 });
  }

  /** Chooses an item from one of the menus. */
  async choose(menu: string, ...items: string[]): Promise<void> {
    await this.page.getByRole("menuitem", { name: menu, exact: true }).click();
    for (const item of items) {
      await this.page.locator(".lm-Menu-itemLabel").getByText(item, { exact: true }).click();
    }
  }

  /** "Run All Cells", to the end of the last one. */
  async runAll(): Promise<void> {
    await this.choose("Run", "Run All Cells");
    await this.page.locator(".jp-CodeCell .jp-InputPrompt").last().getByText(/\[\d+\]/).waitFor({
      timeout: 90_000,
    });
  }

  /** Replaces the code of one cell, counted from 0, and runs it. */
  async edit(index: number, code: string): Promise<void> {
    await this.page.locator(".jp-CodeCell .cm-content").nth(index).fill(code);
    await this.page.keyboard.press("Control+Enter");
  }

  /** The outputs of one cell, counted from 0. */
  output(index: number): Locator {
    return this.page.locator(".jp-CodeCell").nth(index).locator(".jp-OutputArea");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#browser?.close();
    try {
      this.server.kill("SIGTERM");
    } catch {
      // It has ended already.
    }
    await this.server.status;
    await Deno.remove(this.folder, { recursive: true });
  }
}
