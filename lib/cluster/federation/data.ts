/** Each side's own data: held-out rows on the server, and training rows on a client. */
import { TunebookError } from "../../base/errors.ts";
import { BUILT_IN } from "../../data/built_in.ts";
import { listed } from "../../data/cells.ts";
import type { Dataset, Example } from "../../data/dataset.ts";
import { type DataOptions, type DataSource, fingerprint, loadData } from "../../data/load.ts";
import { splitTemplate } from "../../data/sources.ts";
import type { FederationOptions } from "../../methods/ho_sfl/options.ts";
import { partition } from "../../methods/ho_sfl/partition.ts";
import type { Manifest } from "./manifest.ts";

const isBuiltIn = (source: DataSource): boolean =>
  typeof source === "string" && Object.hasOwn(BUILT_IN, source);

/** Puts all of a file's rows on one side. A built-in set, or one with `holdout` or `test`, is split as usual. */
async function readSide(side: "train" | "test", source: DataSource, options: DataOptions): Promise<Dataset> {
  const isRows = typeof source === "string" || Array.isArray(source);
  if (!isRows || isBuiltIn(source) || options.holdout !== undefined || options.test) {
    return await loadData(source, options);
  }
  const data = await loadData(source, { ...options, holdout: 1 });
  const notes = data.report.notes.filter((note) =>
    !/^(Held out|No training example|Classes with a single)/.test(note)
  );
  return {
    ...data,
    train: [],
    test: [],
    [side]: [...data.train, ...data.test],
    report: { ...data.report, notes },
  };
}

/** Reads the server's data, of which it uses the held-out rows and the names of the classes. */
export function readHeldOut(source: DataSource, options: DataOptions = {}): Promise<Dataset> {
  return readSide("test", source, options);
}

/** What a client trains on. */
export interface ClientData {
  data: DataSource;
  dataOptions?: DataOptions;
  /** The data is the server's own, and this client keeps the share that a run in one process would deal it. */
  shard?: boolean;
}

/** Reads a client's examples, with the classes in the server's order. */
export async function readOwn(
  { data: source, dataOptions, shard }: ClientData,
  id: number,
  { task, seed, options, data: digest }: Manifest,
): Promise<{ examples: Example[]; report: Dataset["report"] }> {
  // A client may lack some of the classes, so its rows alone cannot say how they are numbered.
  const knowsItsTask = typeof source === "string"
    ? isBuiltIn(source) || (await splitTemplate(source)).template
    : !Array.isArray(source);
  const told = knowsItsTask ? {} : {
    task: task.task,
    ...task.task === "classification" && { labels: task.labels },
    ...task.shape && { shape: task.shape },
  };
  const { train, test, report, ...own } = await readSide("train", source, { ...told, ...dataOptions });
  const describe = ({ task, labels, shape }: typeof own): string =>
    `${task}${labels.length > 0 ? ` into ${listed(labels)}` : ""}${shape ? ` of [${shape}] numbers` : ""}`;
  const key = ({ task, labels, shape }: typeof own): string => JSON.stringify([task, labels, shape]);
  if (key(own) !== key(task)) {
    throw new TunebookError(
      `Cannot train on "${own.name}": it is ${describe(own)}, but the server's task is ${
        describe(task)
      }; use other data`,
    );
  }
  if (!shard) return { examples: train, report };
  if (fingerprint({ ...task, train, test, report }) !== digest) {
    throw new TunebookError(
      `Cannot take a share of "${own.name}": its rows or split are not the server's; ` +
        "give both the same built-in set, or the same file with the same --holdout, which a file needs here",
    );
  }
  return { examples: partition(train, options as unknown as FederationOptions, seed)[id], report };
}
