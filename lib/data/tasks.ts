/** Several tasks as one data set, whose examples say which task they belong to. */
import { TunebookError } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import { listed, quoted } from "./cells.ts";
import type { DataReport, Dataset, Example } from "./dataset.ts";
import type { DataSource, TaskSources } from "./options.ts";
import { drop, inputKey } from "./split.ts";

/** Whether a source is `{ tasks }`. */
export function isTaskSources(source: unknown): source is TaskSources {
  return isRecord(source) && "tasks" in source && !("task" in source);
}

/** The names of the tasks that a set's examples belong to, sorted; nothing where they name none. */
export function taskNamesOf({ train, test }: Dataset): string[] | undefined {
  const examples = [...train, ...test];
  if (examples.every(({ taskName }) => taskName === undefined)) return undefined;
  if (examples.some(({ taskName }) => typeof taskName !== "string" || taskName === "")) {
    throw new TunebookError(
      `Only some examples have a text as their "taskName": give one to all, or to none`,
    );
  }
  return [...new Set(train.map(({ taskName }) => taskName!))].sort();
}

/** Reads each task, which is named by its key, or in a list by its own name. */
export async function readTasks(
  source: TaskSources,
  read: (source: DataSource) => Promise<Dataset>,
): Promise<Map<string, Dataset>> {
  const { tasks, ...rest } = source, isList = Array.isArray(tasks), sets = new Map<string, Dataset>();
  const entries = isList || isRecord(tasks) ? Object.entries<DataSource>(tasks) : [];
  if (entries.length < 2 || Object.keys(rest).length > 0) {
    throw new TunebookError(
      `Cannot read the tasks: give two or more and nothing else, as in { tasks: { films: "a.csv", phones: "b.csv" } }`,
    );
  }
  for (const [key, one] of entries) {
    const data = await read(one).catch((cause) => {
      if (!(cause instanceof TunebookError)) throw cause;
      throw new TunebookError(`In the task ${isList ? +key + 1 : quoted(key)}: ${cause.message}`, { cause });
    });
    const name = isList ? data.name : key;
    if (data.taskNames) {
      throw new TunebookError(`The task ${quoted(name)} has tasks of its own: list them all together`);
    }
    if (name === "" || sets.has(name)) {
      throw new TunebookError(
        `Cannot tell the tasks apart by the name ${
          quoted(name)
        }: name each, as in { tasks: { films: …, phones: … } }`,
      );
    }
    sets.set(name, data);
  }
  return sets;
}

/** The different values that the sets have for a field. */
function variety<Key extends keyof Dataset>(sets: Dataset[], key: Key): Dataset[Key][] {
  const values = sets.map((set) => set[key]).filter((value) => value !== undefined);
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}

/** What one head must be to serve every task. Texts with different classes become choices among their own. */
function sharedHead(sets: Dataset[]): Omit<Dataset, "name" | "train" | "test" | "report"> {
  const keys = ["task", "labels", "descriptions", "prompt", "shape"] as const;
  const hasValues = new Set(sets.map(({ shape }) => shape !== undefined));
  if (hasValues.size === 1 && keys.every((key) => variety(sets, key).length <= 1)) {
    const given = [...keys, "columns" as const].filter((key) => variety(sets, key).length === 1);
    const format = (["chat", "plain", "text"] as const).find((one) => variety(sets, "format").includes(one));
    const head = Object.fromEntries(given.map((key) => [key, variety(sets, key)[0]])) as unknown as Dataset;
    return { ...head, ...format && { format } };
  }
  if (sets.every(({ task, shape }) => !shape && (task === "classification" || task === "choice"))) {
    return { task: "choice", labels: [] };
  }
  throw new TunebookError(
    `Cannot join tasks of the kinds ${
      listed(variety(sets, "task"))
    } under one head: give tasks of one kind, ` +
      "and for numeric inputs the same shape and classes",
  );
}

/** Joins tasks that have each been split. */
export function joinTasks(tasks: ReadonlyMap<string, Dataset>): Dataset {
  const taskNames = [...tasks.keys()].sort(), sets = taskNames.map((name) => tasks.get(name)!);
  const head = sharedHead(sets), report: DataReport = { rows: 0, dropped: {}, notes: [] };
  const taskClasses = sets.flatMap(({ task, labels, descriptions }, i) =>
    task === head.task ? [] : [{ name: taskNames[i], labels, choices: descriptions ?? labels }]
  );
  const side = (key: "train" | "test"): Example[] =>
    sets.flatMap((set, i) => {
      const taskName = taskNames[i], { choices } = taskClasses.find(({ name }) => name === taskName) ?? {};
      return set[key].map((example) => ({ ...example, ...choices && { choices }, taskName }));
    });
  sets.forEach(({ report: { rows, dropped, notes } }, i) => {
    report.rows += rows;
    for (const [reason, count] of Object.entries(dropped)) drop(report, reason, count);
    report.notes.push(...notes.map((note) => `${taskNames[i]}: ${note}`));
  });
  if (taskClasses.length > 0) {
    report.notes.push(
      "The tasks differ in their classes or wording, so each example is a choice among its own task's classes",
    );
  }
  const heldOut = new Set(sets.flatMap(({ test }) => test.map(inputKey)));
  const seen = sets.flatMap(({ train }) => train).filter((example) => heldOut.has(inputKey(example))).length;
  if (seen > 0) report.notes.push(`Training examples whose input is also held out: ${seen}`);
  return {
    ...head,
    name: taskNames.join(" + "),
    taskNames,
    ...taskClasses.length > 0 && { taskClasses },
    train: side("train"),
    test: side("test"),
    report,
  };
}
