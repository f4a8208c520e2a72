import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { TunebookError, unknownName } from "../base/errors.ts";
import { CLONE } from "../base/task_hint.ts";

/** One `--flag`. A `list` is text that may be given many times; `whole` is a whole number. */
export interface Flag {
  type: "boolean" | "string" | "whole" | "list";
  help: string;
  /** What the value is called in the help, such as `DIR`. */
  value?: string;
  /** The range of a whole number; from 0 by default. */
  min?: number;
  max?: number;
}

/** What a command accepts, and what `--help` says of it. */
export interface Command<Flags extends Record<string, Flag> = Record<string, Flag>> {
  /** Its name after `deno task`. */
  name: string;
  summary: string;
  /** The arguments that are not flags, such as `[NAME…]`. Without it, none are accepted. */
  positionals?: string;
  flags: Flags;
}

interface FlagValues {
  boolean: boolean;
  string: string | undefined;
  whole: number | undefined;
  list: string[];
}

/** A parsed command line. */
export interface Arguments<Flags extends Record<string, Flag>> {
  flags: { [Name in keyof Flags]: FlagValues[Flags[Name]["type"]] };
  positionals: string[];
}

function wholeNumber(name: string, text: string, { min = 0, max }: Flag): number {
  const number = /^-?\d+$/.test(text) ? Number(text) : NaN;
  if (Number.isSafeInteger(number) && number >= min && number <= (max ?? Infinity)) return number;
  const range = max === undefined ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new TunebookError(`--${name} needs a whole number ${range}, not ${JSON.stringify(text)}`);
}

/** Parses a command line, or throws a {@link TunebookError} that names the nearest valid flag. */
export function parseCommand<const Flags extends Record<string, Flag>>(
  command: Command<Flags>,
  args: string[],
): Arguments<Flags> {
  const values: Record<string, unknown> = {};
  const options: Record<string, { type: "boolean" | "string" }> = {};
  for (const [name, { type }] of Object.entries(command.flags)) {
    options[name] = { type: type === "boolean" ? "boolean" : "string" };
    values[name] = type === "boolean" ? false : type === "list" ? [] : undefined;
  }
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { name, value } = token;
    if (!Object.hasOwn(command.flags, name)) {
      throw unknownName("option", token.rawName, [...Object.keys(options), "help"].map((key) => `--${key}`));
    }
    const flag = command.flags[name];
    if (flag.type === "boolean") {
      if (value !== undefined) throw new TunebookError(`--${name} takes no value: write it alone`);
      values[name] = true;
    } else if (!value || (!token.inlineValue && value.startsWith("--"))) {
      throw new TunebookError(`--${name} needs a value: write ${usageOf(name, flag)}`);
    } else if (flag.type === "list") {
      (values[name] as string[]).push(value);
    } else if (values[name] !== undefined) {
      throw new TunebookError(`--${name} is given twice: keep one`);
    } else {
      values[name] = flag.type === "whole" ? wholeNumber(name, value, flag) : value;
    }
  }
  if (positionals.length > 0 && !command.positionals) {
    const found = JSON.stringify(positionals[0]);
    throw new TunebookError(`Unexpected argument ${found}: see ${invocation(command.name)} --help`);
  }
  return { flags: values as Arguments<Flags>["flags"], positionals };
}

/** How the command is started: as a task, or from a script of the user's own that imports it. */
function invocation(name: string): string {
  const ours = CLONE && Deno.mainModule.startsWith(CLONE.href);
  return ours ? `deno task ${name}` : `deno run -A ${relative(Deno.cwd(), fileURLToPath(Deno.mainModule))}`;
}

function usageOf(name: string, { type, value }: Flag): string {
  return type === "boolean" ? `--${name}` : `--${name} ${value ?? (type === "whole" ? "N" : "VALUE")}`;
}

/** What `--help` prints. */
export function helpText({ name, summary, positionals, flags }: Command): string {
  const rows = Object.entries(flags).map(([key, flag]) => [usageOf(key, flag), flag.help]);
  rows.push(["--help", "Show this text"]);
  const width = Math.max(...rows.map(([usage]) => usage.length));
  const usage = ["Usage:", invocation(name), positionals, "[options]"].filter(Boolean).join(" ");
  return [summary, "", usage, "", ...rows.map(([flag, help]) => `  ${flag.padEnd(width)}  ${help}`)].join(
    "\n",
  );
}

/**
 * Runs a command and exits with the status that `main` returns, or 0. A {@link TunebookError} becomes one line
 * on standard error and status 2; any other error is a bug, and keeps its stack.
 */
export async function runCommand<const Flags extends Record<string, Flag>>(
  command: Command<Flags>,
  main: (parsed: Arguments<Flags>) => Promise<number | void> | number | void,
  args: string[] = Deno.args,
): Promise<never> {
  if (args.includes("--help") || args.includes("-h")) {
    console.log(helpText(command));
    Deno.exit(0);
  }
  try {
    Deno.exit(await main(parseCommand(command, args)) ?? 0);
  } catch (error) {
    if (!(error instanceof TunebookError)) throw error;
    console.error(`error: ${error.message.replace(/\s*\n\s*/g, " ")}`);
    Deno.exit(2);
  }
}
