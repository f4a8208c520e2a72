/**
 * A real kernel, driven by `jupyter_client`. Outputs are kept as JupyterLab keeps them.
 *
 * ```ts ignore
 * await using kernel = await Kernel.start();
 * const cell = await kernel.run("1 + 1"); // cell.text is "2", and follows later updates in place
 * const long = kernel.send("await work()");
 * await kernel.until(() => long.outputs.length > 0);
 * await kernel.interrupt();
 * await long.done;
 * ```
 */
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Jupyter, setUpJupyter } from "../../lib/cli/jupyter/setup.ts";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";

export interface Message {
  type: string;
  parent?: string;
  // deno-lint-ignore no-explicit-any
  content: Record<string, any>;
  /** When it arrived, by `performance.now()`. */
  at: number;
}

export interface Output {
  type: string;
  data: Record<string, string>;
  displayId?: string;
}

/** One executed notebook cell, as a front end would show it. */
export class Execution {
  readonly id: string = crypto.randomUUID();
  readonly outputs: Output[] = [];
  /** Every output message sent while this was the kernel's latest request. */
  readonly messages: Message[] = [];
  /** "Name: message" if the cell threw. */
  error?: string;
  done!: Promise<Execution>;
  reply?: Message["content"];
  idle = false;
  #clearsNext = false;

  take(message: Message): void {
    const { type, content } = message;
    if (type.endsWith("_reply")) this.reply = content;
    if (content.execution_state === "idle") this.idle = true;
    if (/^(status|execute_input|input_request)$|_reply$/.test(type)) return;
    this.messages.push(message);
    if (type === "update_display_data") return;
    if (this.#clearsNext || (type === "clear_output" && !content.wait)) {
      this.outputs.length = 0;
      this.error = undefined;
    }
    this.#clearsNext = type === "clear_output" && content.wait;
    if (type === "error") this.error = `${content.ename}: ${content.evalue}`;
    else if (type === "stream") this.outputs.push({ type, data: { "text/plain": content.text } });
    else if (content.data) {
      this.outputs.push({ type, data: content.data, displayId: content.transient?.display_id });
    }
  }

  /** The plain text of all outputs, one to a line. */
  get text(): string {
    return this.outputs.map(({ data }) => data["text/plain"]?.trimEnd()).join("\n");
  }

  /** The number of messages of one type, such as "update_display_data". */
  count(type: string): number {
    return this.messages.filter((message) => message.type === type).length;
  }
}

let jupyter: Promise<Jupyter> | undefined;

/** The set-up that `deno task lab` does, once per test file. */
export function testJupyter(): Promise<Jupyter> {
  return jupyter ??= setUpJupyter();
}

/**
 * A folder with the kernelspec that `deno jupyter --install` writes. That command is not run, because it ignores
 * `JUPYTER_DATA_DIR` and would replace the user's own kernel.
 */
async function stockKernelSpec(): Promise<string> {
  const folder = await Deno.makeTempDir();
  const argv = [Deno.execPath(), "jupyter", "--kernel", "--conn", "{connection_file}"];
  await Deno.mkdir(join(folder, "kernels", "deno"), { recursive: true });
  await Deno.writeTextFile(
    join(folder, "kernels", "deno", "kernel.json"),
    JSON.stringify({ argv, display_name: "Deno", language: "typescript" }),
  );
  return folder;
}

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

export interface SendOptions {
  silent?: boolean;
  seconds?: number;
  /** The id of the notebook cell, and the cells deleted since the last request, as JupyterLab sends them. */
  cellId?: string;
  deletedCells?: string[];
}

export interface StartOptions {
  /** Use the kernel that `deno jupyter --install` gives, not the reactive one that `lab` uses. */
  stock?: boolean;
  env?: Record<string, string>;
  /** By default the project's folder, so that cells can import "./mod.ts". */
  folder?: string;
  name?: string;
}

export class Kernel implements AsyncDisposable {
  /** Every message from the kernel so far. */
  readonly messages: Message[] = [];
  readonly #executions = new Map<string, Execution>();
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #reading: Promise<void>;
  #dead = false;

  private constructor(private readonly bridge: Deno.ChildProcess, private readonly scratch?: string) {
    this.#input = bridge.stdin.getWriter();
    this.#reading = this.#read();
  }

  static async start(options: StartOptions = {}): Promise<Kernel> {
    const { python, env } = await testJupyter();
    const { folder = PROJECT_ROOT, name = "deno" } = options;
    const stock = options.stock ? await stockKernelSpec() : undefined;
    const bridge = new Deno.Command(python, {
      args: [fileURLToPath(new URL("kernel_bridge.py", import.meta.url)), folder, name],
      env: { ...env, ...stock && { JUPYTER_PATH: stock }, NO_COLOR: "1", ...options.env },
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    const kernel = new Kernel(bridge, stock);
    await kernel.run("");
    return kernel;
  }

  /** The process that Jupyter started, and its connection file. */
  get started(): { pid: number; file: string } {
    return this.messages.findLast(({ type }) => type === "started")!.content as Kernel["started"];
  }

  /** Starts a cell without waiting for it. Its `done` resolves even if the cell throws. */
  send(code: string, { silent = false, seconds = 120, ...metadata }: SendOptions = {}): Execution {
    return this.request("execute_request", { code, silent, allow_stdin: true }, { metadata, seconds });
  }

  /** Sends any request on the shell channel. */
  request(type: string, content: object, { metadata = {}, seconds = 120 } = {}): Execution {
    const execution = new Execution();
    this.#executions.set(execution.id, execution);
    execution.done = (async () => {
      await this.#write({ channel: "shell", id: execution.id, type, content, metadata });
      await this.until(() => execution.idle && execution.reply, seconds);
      if (this.scratch) await pause(20); // Deno's "idle" can overtake a cell's last output.
      return execution;
    })();
    return execution;
  }

  /** Sends a message that gets no reply on the shell channel. */
  tell(channel: "stdin" | "control", type: string, content: object): Promise<void> {
    return this.#write({ channel, id: crypto.randomUUID(), type, content });
  }

  /** Runs a cell to its end, and throws if the cell does. */
  async run(code: string, options?: SendOptions): Promise<Execution> {
    const execution = await this.send(code, options).done;
    if (execution.error) throw new Error(`The cell threw ${execution.error}`);
    return execution;
  }

  /** Presses Stop. */
  interrupt(): Promise<void> {
    return this.#write({ action: "interrupt" });
  }

  async restart(): Promise<void> {
    const { pid } = this.started;
    await this.#write({ action: "restart" });
    await this.until(() => this.started.pid !== pid, 120);
    // What is published before the client has subscribed again is lost.
    for (let answered = false; !answered;) {
      const probe = this.request("kernel_info_request", {}, { seconds: 1 });
      answered = await probe.done.then(() => true, () => this.#dead);
    }
  }

  /** Waits until `condition` holds. Throws if the kernel dies or the time runs out first. */
  async until(condition: () => unknown, seconds = 30): Promise<void> {
    const deadline = performance.now() + 1000 * seconds;
    while (!condition()) {
      if (this.#dead) throw new Error("The kernel died");
      if (performance.now() > deadline) throw new Error(`Waited ${seconds} s for ${condition}`);
      await pause(2);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#input.close().catch(() => {});
    await Promise.all([this.bridge.status, this.#reading]);
    if (this.scratch) await Deno.remove(this.scratch, { recursive: true });
  }

  #write(order: object): Promise<void> {
    return this.#input.write(new TextEncoder().encode(`${JSON.stringify(order)}\n`));
  }

  async #read(): Promise<void> {
    let rest = "";
    for await (const chunk of this.bridge.stdout.pipeThrough(new TextDecoderStream())) {
      const lines = (rest + chunk).split("\n");
      rest = lines.pop()!;
      for (const line of lines) this.#receive({ ...JSON.parse(line), at: performance.now() });
    }
    this.#dead = true;
  }

  #receive(message: Message): void {
    const { type, parent, content } = message;
    this.messages.push(message);
    if (type === "died") this.#dead = true;
    const displayId = content.transient?.display_id;
    for (const { outputs } of displayId ? this.#executions.values() : []) {
      for (const output of outputs) if (output.displayId === displayId) output.data = content.data;
    }
    this.#executions.get(parent ?? "")?.take(message);
  }
}
