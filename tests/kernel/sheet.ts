import { CALL, type PageMessage } from "../../lib/cells/page/messages.ts";
import type { Execution, Kernel } from "../support/kernel.ts";

/** Tests by name, each of which gets an empty notebook. */
export type Steps = Record<string, (sheet: Sheet) => Promise<void>>;

/** A notebook in a kernel that other tests use too. Disposing of it deletes its cells. */
export class Sheet implements AsyncDisposable {
  readonly #prefix = crypto.randomUUID();
  readonly #cells = new Map<string, Execution>();

  constructor(readonly kernel: Kernel) {}

  idOf(name: string): string {
    return `${this.#prefix} ${name}`;
  }

  /** Starts the cell of that name with this code. */
  send(name: string, code: string): Execution {
    const execution = this.kernel.send(code, { cellId: this.idOf(name) });
    this.#cells.set(name, execution);
    return execution;
  }

  /** Runs cells, given by name, one after the other. */
  async run(cells: Record<string, string>): Promise<void> {
    for (const [name, code] of Object.entries(cells)) await this.send(name, code).done;
  }

  /** Deletes cells as JupyterLab does: it says so with the next request. */
  async delete(...names: string[]): Promise<void> {
    for (const name of names) this.#cells.delete(name);
    await this.kernel.send("", {
      cellId: this.idOf("empty"),
      deletedCells: names.map((name) => this.idOf(name)),
    }).done;
  }

  cell(name: string): Execution {
    return this.#cells.get(name)!;
  }

  /** What a cell shows now, its error included. */
  text(name: string): string {
    const { text, error } = this.cell(name);
    return [error, text].filter(Boolean).join("\n");
  }

  texts(...names: string[]): string[] {
    return names.map((name) => this.text(name));
  }

  until(name: string, pattern: RegExp): Promise<void> {
    return this.kernel.until(() => pattern.test(this.text(name)), 60).catch((cause) => {
      throw new Error(`${name} shows ${JSON.stringify(this.text(name))}, not ${pattern}`, { cause });
    });
  }

  /** Sends what a script in the page would. */
  fromPage(message: PageMessage): Promise<Execution> {
    return this.kernel.send(`${CALL}${JSON.stringify(message)})`, { silent: true }).done;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.delete(...this.#cells.keys());
  }
}
