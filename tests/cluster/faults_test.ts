/** Sweeps on a real server, with workers as processes of their own. */
import { assert, assertEquals, assertGreater, assertRejects, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { type Sweep, sweep, type SweepJob, type SweepSettings } from "../../lib/cluster/sweep.ts";
import { Link, QUEUE, WORKERS } from "../../lib/cluster/sweep/link.ts";
import { subjects } from "../../lib/cluster/sweep/states.ts";
import { work } from "../../lib/cluster/worker.ts";
import { toCsv } from "../../lib/data/csv.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { scratch } from "../saving/support.ts";
import { Kernel } from "../support/kernel.ts";
import { NatsServer, NO_NATS } from "../support/nats.ts";
import { certificates, NO_OPENSSL } from "./certificates.ts";
import { measured, NEVER, POINTS, Process, queued, recorded, until } from "./support.ts";

await useBackend("cpu");

const PASSWORD = "s3cret";

/** No more than the manual asks for. */
const PERMISSIONS = JSON.stringify({
  publish: ["tunebook.sweep.>", "$JS.API.>", "$JS.ACK.>", "_INBOX.>"],
  subscribe: ["tunebook.sweep.>", "_INBOX.>"],
});

/** Six jobs, each long enough to be caught in the middle. */
const GRID = { ...POINTS, methods: ["lora", "mezo"], seeds: [0, 1, 2], steps: 300 };
const SHORT = { ...POINTS, methods: ["lora"], steps: 3 };
const ENDLESS = { ...SHORT, steps: 1e8 };

/** Starts a sweep, and gives its state so far. */
function started(settings: SweepSettings) {
  const stop = new AbortController(), signal = AbortSignal.any([stop.signal, AbortSignal.timeout(240_000)]);
  const seen: Sweep[] = [], result = sweep(settings, { signal, onProgress: (now) => seen.push(now) });
  return { stop: () => (stop.abort(), result), result, seen, jobs: () => seen.at(-1)?.jobs ?? [] };
}

Deno.test(
  "sweeps survive faults, over TLS and with a password",
  { ignore: NO_NATS || NO_OPENSSL },
  async (test) => {
    using files = await certificates();
    using folder = scratch();
    await using nats = await NatsServer.start({
      config: `${files.config}
        authorization { users: [{ user: me, password: ${PASSWORD}, permissions: ${PERMISSIONS} }] }`,
    });
    await using processes = new AsyncDisposableStack();
    const server = { url: nats.url, user: "me", password: PASSWORD, tls: files.tls };
    const { caFile, certFile, keyFile } = files.tls;
    const signIn = [
      "--server",
      nats.url,
      "--user",
      "me",
      "--tls-ca",
      caFile,
      "--tls-cert",
      certFile,
      "--tls-key",
      keyFile,
    ];
    const start = (command: "sweep" | "worker", cwd: string, ...args: string[]) =>
      processes.use(new Process(command, [...signIn, ...args], cwd, { NATS_PASSWORD: PASSWORD }));
    const workers = Object.fromEntries(
      ["a", "b", "c", "d"].map((
        name,
      ) => [name, start("worker", nats.folder, "--name", name, "--lease", "1")]),
    );
    await using kernel = await Kernel.start();
    const local = await sweep(GRID);
    await Promise.all(Object.values(workers).map((worker) => worker.says("Ready")));
    await using link = await Link.open(server, "test");

    const drained = () => until(async () => await queued(link) === 0);
    async function assertEachOnce(name: string, result: Sweep) {
      assertEquals(measured(result), measured(local));
      await drained();
      const done = (await recorded(link, name)).filter(({ status }) => status === "done");
      assertEquals([done.length, new Set(done.map(({ key }) => key)).size], [6, 6]);
    }
    /** Sends `signal` to the next worker that starts a job. */
    async function catchWorker(signal: Deno.Signal, others: string[] = []) {
      const starts = (name: string) => workers[name].log.split("Started").length;
      const before = Object.keys(workers).filter((name) => !others.includes(name)).map((name) =>
        [name, starts(name)] as const
      );
      const found = () => before.find(([name, count]) => starts(name) > count)?.[0];
      await until(found);
      workers[found()!].signal(signal);
      return found()!;
    }

    await test.step("a killed worker's job and a frozen one's pass on, and count once", async () => {
      const { result, seen } = started({ ...GRID, server, name: "killed" });
      const killed = catchWorker("SIGKILL", ["b", "c", "d"]),
        frozen = catchWorker("SIGSTOP", ["a", "c", "d"]);
      await Promise.all([killed, frozen]);
      const ended = await result;
      workers.b.signal("SIGCONT");
      await until(() => /Dropped|Finished/.test(workers.b.log));
      await assertEachOnce("killed", ended);
      assertEquals(ended.jobs.map(({ attempts }) => attempts).sort(), [1, 1, 1, 1, 2, 2]);
      assertEquals([...new Set(seen.map(({ runs }) => runs.length))], [0, 1, 2, 3, 4, 5, 6]);
    });

    await test.step("a crash of the server in mid-sweep costs no job and no attempt", async () => {
      const { result, jobs, seen } = started({ ...GRID, server, name: "crash" });
      await until(() => jobs().some(({ status }) => status === "running"));
      await nats.stop();
      await until(() => seen.at(-1)!.offline);
      // Longer than the lease, so that the server hands out again what is still being run.
      await new Promise((resolve) => setTimeout(resolve, 1200));
      await nats.resume();
      await assertEachOnce("crash", await result);
      assertEquals((await result).jobs.map(({ attempts }) => attempts), [1, 1, 1, 1, 1, 1]);
    });

    await test.step("results outlive a restart, and are not computed again unless asked", async () => {
      await nats.restart();
      await assertEachOnce("killed", await started({ ...GRID, server, name: "killed" }).result);
      for (const overwrite of [false, false, true]) {
        await started({
          ...SHORT,
          server,
          name: "again",
          overwrite,
        }).result;
      }
      assertEquals((await recorded(link, "again")).filter(({ status }) => status === "done").length, 2);
    });

    await test.step("jobs that always fail are reported, and leave the queue", async () => {
      const diverging = { ...SHORT, methods: ["full"], steps: 8, grid: { learningRate: [1e38, 0.01] } };
      link.connection.publish(subjects.job("nobody.asked"), "not a job");
      const [diverged, refused] = await Promise.all([
        started({ ...diverging, server }).result,
        started({ ...SHORT, server, model: folder.at("model"), modelOptions: {}, attempts: 2 }).result,
      ]);
      assertEquals(measured(diverged), measured(await sweep(diverging)));
      assertEquals([diverged, refused].map(({ jobs: [job] }) => [job.status, job.attempts]), [["failed", 1], [
        "failed",
        2,
      ]]);
      assertStringIncludes(refused.jobs[0].error!, "--allow-model");
      await drained();
    });

    await test.step("Stop ends the jobs under way and empties the queue", async () => {
      const { stop, jobs } = started({
        ...ENDLESS,
        server,
        name: "stop",
        methods: [{ method: "mezo", steps: 3 }, "lora"],
        seeds: [0, 1, 2, 3],
      });
      await until(() =>
        jobs().filter(({ status, step }) => status === "done" || (status === "running" && step > 0))
          .length === 7
      );
      const { stopped, offline, runs } = await stop();
      assertEquals([stopped, offline, runs.length], [true, false, 4]);
      await drained();
      assertEquals((await recorded(link, "stop")).filter(({ status }) => status === "running").length, 7);
    });

    await test.step("a killed submitter picks up the results on its own file, which no worker can see", async () => {
      Deno.writeTextFileSync(folder.at("points.csv"), toCsv(POINTS.data));
      const args =
        "--data points.csv --model mlp --hidden 16 --method lora,mezo --grid lora.rank=2,4 --steps 100 --name own --json";
      const first = start("sweep", folder.at("."), ...args.split(" "));
      await until(async () => (await recorded(link, "own")).length > 0);
      first.signal("SIGKILL");
      const second = start("sweep", folder.at("."), ...args.split(" "));
      const here = await sweep({
        ...POINTS,
        data: folder.at("points.csv"),
        methods: ["lora", "mezo"],
        grid: { rank: [2, 4] },
        steps: 100,
      });
      assertEquals(await second.ended, 0, second.log);
      const scores = (jobs: SweepJob[]) => jobs.map(({ label, run }) => [label, run!.after]);
      assertEquals(scores(JSON.parse(second.out)), scores(here.jobs));
      assertEquals((await recorded(link, "own")).filter(({ status }) => status === "running").length, 3);
    });

    await test.step("a server that comes back empty is filled again", async () => {
      const { result, jobs } = started({ ...GRID, server, name: "empty" });
      await until(() => jobs().some(({ status }) => status === "running"));
      await nats.stop();
      Deno.removeSync(join(nats.folder, "store"), { recursive: true });
      await nats.resume();
      assertEquals(measured(await result), measured(local));
      const queue = await link.persist(NEVER, () => link.manager.consumers.info(QUEUE, WORKERS));
      assertEquals(queue.config.ack_wait, 1e9, "the workers' lease is set again");
    });

    await test.step("results stream into a notebook's chart, and Stop there keeps them", async () => {
      const methods = [{ method: "lora", grid: { rank: [2, 4] }, steps: 3 }, { method: "mezo", steps: 1e8 }];
      const settings = JSON.stringify({ ...POINTS, methods, server, name: "notebook" });
      const cell = kernel.send(`const result = await (await import("./mod.ts")).sweep(${settings});`);
      await kernel.until(() => /2 of 3 jobs done[^]*at step [1-9]/.test(cell.text), 120);
      const charts = cell.messages.map(({ content }) =>
        atob(/base64,([^"]+)/.exec(content.data["text/html"])![1])
      );
      await kernel.interrupt();
      await cell.done;
      const bars = (svg: string) =>
        ["lora rank=2", "lora rank=4"].filter((label) => svg.includes(label)).length;
      assertEquals([cell.outputs.length, bars(charts[0]), bars(charts.at(-1)!)], [1, 0, 2]);
      assertStringIncludes(cell.text, "2 of 3 jobs done · stopped");
      assertEquals((await kernel.run("result.rows.length")).text, "2");
      await drained();
    });

    await test.step("a worker that is told to stop hands its job back, but a job that kills workers is given up", async () => {
      const { result } = started({ ...ENDLESS, server, name: "deadly", attempts: 1 });
      const polite = await catchWorker("SIGTERM"), killed = await catchWorker("SIGKILL", [polite]);
      assertEquals(await workers[polite].ended, 0);
      const [{ status, worker, error }] = (await result).jobs;
      assertEquals([status, worker], ["failed", killed]);
      assertStringIncludes(error!, "worker died");
      await drained();
    });

    assert(Object.values(workers).every(({ log }) => !log.includes(PASSWORD)));
  },
);

Deno.test("a job keeps its lease while it holds the worker's thread", { ignore: NO_NATS }, async () => {
  await using nats = await NatsServer.start();
  await using link = await Link.open(nats.url, "test");
  const { jobs } = await sweep({ ...ENDLESS, server: nats.url, detach: true });
  assertEquals(jobs[0].status, "waiting");
  const stop = new AbortController(), blocked = Promise.withResolvers<void>();
  const working = work({
    server: nats.url,
    leaseSeconds: 1,
    signal: stop.signal,
    onEvent({ kind }) {
      if (kind !== "started") return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
      blocked.resolve();
    },
  });
  try {
    await Promise.race([blocked.promise, working]);
    const rival = await link.client.consumers.get(QUEUE, WORKERS);
    assertEquals(await rival.next({ expires: 1000 }), null);
    assertGreater((await rival.info()).num_ack_pending, 0);
  } finally {
    stop.abort();
    await working;
  }
});

Deno.test("a server without JetStream is named as such, and Stop works while one is away", {
  ignore: NO_NATS,
}, async () => {
  await using bare = await NatsServer.start({ jetStream: false });
  await assertRejects(() => sweep({ ...SHORT, server: bare.url }), TunebookError, "--jetstream");
  await using nats = await NatsServer.start();
  const { stop, seen, jobs } = started({ ...SHORT, server: nats.url });
  await until(() => jobs()[0]?.attempts === 0);
  await nats.stop();
  await until(() => seen.at(-1)!.offline);
  const { stopped, offline } = await stop();
  assertEquals([stopped, offline], [true, true]);
});
