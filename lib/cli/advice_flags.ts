/** Turns advice that names the library's options into the flags that a command takes. */
import { TunebookError } from "../base/errors.ts";

const DATA_FLAGS = [
  ...["text", "pair", "context", "system", "messages", "tokens", "image", "label", "labels", "completion"],
  ...[
    "choices",
    "values",
    "task",
    "sheet",
    "shape",
    "encoding",
    "delimiter",
    "header",
    "holdout",
    "shots",
    "test",
  ],
];

const FLAGS = new Map([
  ...DATA_FLAGS.map((name) => [name, `--${name}`] as const),
  ["classWeights", "--class-weights"],
  ["chatTemplate", "--no-chat-template"],
  ["keepBest", "--keep-best"],
  ["learningRate", "--lr"],
  ["maxTokens", "--max-tokens"],
]);

const VALUE = String.raw`"(?:[^"\\]|\\.)*"|\[(?:"(?:[^"\\]|\\.)*"|[^\]"])*\]|[\w.+-]+`;
const OPTION = new RegExp(String.raw`(\w+): (${VALUE})`, "g");
const OPTIONS = new RegExp(
  String.raw`(?:the (?:data |model )?options )?\{ ((?:\w+: (?:${VALUE})(?:, )?)+) \}`,
  "g",
);

/** A word that a POSIX shell passes on as it is. */
function shellWord(text: string): string {
  return /^[\p{L}\p{N}_.,+/-]+$/u.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function flagFor(name: string, json: string): string {
  if (json === "true" || json === "false") return FLAGS.get(name)!;
  const value = /^["[]/.test(json) ? String(JSON.parse(json)) : json;
  return `${FLAGS.get(name)}${value.startsWith("-") ? "=" : " "}${shellWord(value)}`;
}

/** A message with flags in place of options. */
export function withFlags(message: string): string {
  return message.replace(OPTIONS, (whole, list: string) => {
    const options = [...list.matchAll(OPTION)];
    try {
      return options.every(([, name]) => FLAGS.has(name))
        ? options.map(([, name, json]) => flagFor(name, json)).join(" ")
        : whole;
    } catch {
      return whole; // it was the user's own text
    }
  }).replace(
    /(?<=(?:name it|name them in order|name one) with )the (?:data )?option "(\w+)"/g,
    (whole, name) => FLAGS.get(name) ?? whole,
  ).replace('set "header" to false', "use --no-header")
    .replace(/\bset "(header|encoding|delimiter|shape)"(?: to)?/g, "use --$1");
}

/** Runs a command's work, with the advice in its errors given as flags. */
export function advisingFlags<Given, Result>(
  work: (given: Given) => Promise<Result>,
): (given: Given) => Promise<Result> {
  return (given) =>
    work(given).catch((error) => {
      if (error instanceof TunebookError) error.message = withFlags(error.message);
      throw error;
    });
}
