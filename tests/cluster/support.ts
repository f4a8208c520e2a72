import { join } from "node:path";
import { Random } from "../../lib/base/random.ts";
import type { Sweep, SweepJob } from "../../lib/cluster/sweep.ts";
import { type Link, pause, QUEUE } from "../../lib/cluster/sweep/link.ts";
import { nextChange } from "../../lib/cluster/sweep/states.ts";
import { ROOT } from "../cli/support.ts";

export const NEVER = new AbortController().signal;

const random = new Random(0, "points");

/** A user's own rows, and a network that takes about a millisecond for a step on them. */
export const POINTS = {
  model: "mlp",
  modelOptions: { hidden: [16] },
  data: Array.from({ length: 80 }, () => {
    const [x, y] = [random.normal(), random.normal()];
    return { x, y, label: x + y > 0 ? "above" : "below" };
  }),
};

export async function until(condition: () => unknown, seconds = 120) {
  const deadline = performance.now() + 1000 * seconds;
  while (!await condition()) {
    if (performance.now() > deadline) throw new Error(`Waited ${seconds} s for ${condition}`);
    await pause(10);
  }
}

/** All that jobs measured, but for the time and who ran them. */
export function measured(jobs: Sweep | SweepJob[]) {
  const dropped = ["seconds", "worker", "attempts"];
  return JSON.parse(
    JSON.stringify(
      Array.isArray(jobs) ? jobs : jobs.jobs,
      (key, value) => dropped.includes(key) ? undefined : value,
    ),
  );
}

/** Every state that the server has recorded for the jobs of a sweep. */
export async function recorded(link: Link, name: string) {
  const changes = [];
  for (
    let position = 0, change;
    (change = await nextChange(link, name, position, NEVER));
    position = change.position
  ) {
    changes.push({ key: change.key, ...change.state! });
  }
  return changes;
}

export async function queued(link: Link) {
  return (await link.persist(NEVER, () => link.manager.streams.info(QUEUE))).state.messages;
}

/** A command as one process, which a signal then reaches. */
export class Process {
  out = "";
  log = "";
  readonly ended: Promise<number>;
  readonly #child: Deno.ChildProcess;
  #running = true;

  constructor(
    command: "sweep" | "worker" | "serve" | "client",
    args: string[],
    cwd: string,
    env: Record<string, string> = {},
  ) {
    this.#child = new Deno.Command(Deno.execPath(), {
      args: [
        "run",
        "-qA",
        "--config",
        join(ROOT, "deno.json"),
        join(ROOT, "lib", "cli", `${command}.ts`),
        ...args,
      ],
      cwd,
      env: { NO_COLOR: "1", TUNEBOOK_BACKEND: "cpu", TUNEBOOK_THREADS: "1", INIT_CWD: cwd, ...env },
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const read = async (stream: "stdout" | "stderr", into: "out" | "log") => {
      for await (const text of this.#child[stream].pipeThrough(new TextDecoderStream())) this[into] += text;
    };
    const status = this.#child.status.finally(() => this.#running = false);
    this.ended = Promise.all([status, read("stdout", "out"), read("stderr", "log")]).then(([{ code }]) =>
      code
    );
  }

  /** Waits for a line on standard error. */
  async says(text: string) {
    await until(() => this.log.includes(text) || !this.#running);
    if (!this.log.includes(text)) throw new Error(`It ended without saying ${text}:\n${this.log}`);
  }

  signal(signal: Deno.Signal) {
    if (this.#running) this.#child.kill(signal);
  }

  async [Symbol.asyncDispose]() {
    this.signal("SIGKILL");
    await this.ended;
  }
}
