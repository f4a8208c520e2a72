/** Sweeps over methods × settings × seeds, in this process or on a server's workers. */
import { useBackend } from "../gpu/backend.ts";
import { METHODS } from "../methods/catalogue.ts";
import { serverName } from "./connection.ts";
import { expandSweep, type SweepJobs } from "./sweep/grid.ts";
import { messageOf, runJob } from "./sweep/job.ts";
import { Link } from "./sweep/link.ts";
import type { Sweep, SweepJob, SweepObserver, SweepSettings, Update } from "./sweep/records.ts";
import { pack, Submission } from "./sweep/submit.ts";

export type { Sweep, SweepJob, SweepMethod, SweepRun, SweepSettings } from "./sweep/records.ts";

async function runHere({ jobs, data }: SweepJobs, update: Update, signal: AbortSignal): Promise<void> {
  const { rows } = METHODS; // a method that is defined again meanwhile must not change between jobs
  for (const [index, { settings }] of jobs.entries()) {
    if (signal.aborted) return;
    update(index, { status: "running" });
    const onProgress = ({ history }: { history: readonly unknown[] }): void =>
      update(index, { step: history.length });
    const change = await runJob(settings, data, { signal, onProgress }, rows).then(
      (run): Partial<SweepJob> => run ? { status: "done", run } : {},
      (error): Partial<SweepJob> => ({ status: "failed", error: messageOf(error) }),
    );
    update(index, change);
  }
}

async function runOnServer(
  plan: SweepJobs,
  settings: SweepSettings,
  update: Update,
  signal: AbortSignal,
  setOffline: (offline: boolean) => void,
): Promise<void> {
  const parcel = pack(plan);
  await using link = await Link.open(settings.server!, "tunebook sweep");
  link.onChange = (): void => setOffline(link.offline);
  const submission = new Submission(link, parcel, settings, update, signal);
  try {
    await submission.submit();
    if (!settings.detach) await submission.follow();
  } catch (error) {
    if (!signal.aborted) throw error;
    setOffline(!await submission.withdraw());
  }
}

/**
 * Runs every method with every setting and seed, with no display. A job that fails is reported in its place, and
 * the others go on. On a server, the same call again picks up the results that are there.
 */
export async function sweep(settings: SweepSettings, observer: SweepObserver = {}): Promise<Sweep> {
  const { signal = new AbortController().signal, onProgress } = observer;
  const server = settings.server === undefined ? undefined : serverName(settings.server);
  const plan = await expandSweep(settings), jobs = plan.jobs.map(({ shown }) => shown);
  let offline = false, results: Pick<Sweep, "runs" | "rows"> = { runs: [], rows: [] };
  const snapshot = (stopped = false): Sweep => ({ jobs: [...jobs], ...results, server, stopped, offline });

  const update: Update = (index, change) => {
    const { label } = jobs[index] = { ...jobs[index], ...change };
    if (change.status === "failed") jobs[index].step = 0; // how far a worker got is not kept
    if (change.run) {
      jobs[index].run = { ...change.run, method: label };
      const done = jobs.filter(({ run }) => run);
      results = {
        runs: done.map(({ run }) => run!),
        rows: done.map(({ method, setting, seed, run }) => ({ method, ...setting, seed, ...run!.after })),
      };
    }
    onProgress?.(snapshot());
  };
  onProgress?.(snapshot());
  if (server === undefined) {
    await useBackend(settings.backend);
    await runHere(plan, update, signal);
  } else {
    await runOnServer(plan, settings, update, signal, (now) => {
      offline = now;
      onProgress?.(snapshot());
    });
  }

  const stopped = signal.aborted && jobs.some(({ status }) => status === "waiting" || status === "running");
  for (const [index, job] of jobs.entries()) {
    if (stopped && job.status === "running") jobs[index] = { ...job, status: "waiting", step: 0 };
  }
  return snapshot(stopped);
}
