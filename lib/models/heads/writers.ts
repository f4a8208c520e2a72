/** The ways to write a conversation as tokens: by the model's template, with named roles, or bare. */
import { TunebookError } from "../../base/errors.ts";
import type { Message } from "../../data/dataset.ts";
import type { Tokenizer } from "../checkpoint.ts";
import type { Render } from "./chat_template.ts";
import { continuationIds, joinAnswer, markersOf, plainIds } from "./sequences.ts";

/** Tokens, and the stretches of them that are scored, each from its start up to its end. */
export interface Transcript {
  ids: number[];
  spans: [start: number, end: number][];
}

/** One way to write conversations. */
export interface Writer {
  /** The token that ends an answer. */
  readonly end?: number;
  /** The tokens after which the assistant answers. */
  prompt(messages: readonly Message[]): number[];
  /** A conversation that ends in an answer, with a span for each scored answer and its end token. */
  transcript(messages: readonly Message[]): Transcript;
}

/** Whether a turn is trained on. */
export function isScored({ role, weight }: Message): boolean {
  return role === "assistant" && weight !== 0;
}

/** Stands in for a turn's content, to find where a template puts it. */
const PROBE = "\ue000probe\ue001";

function sharedStart<T>(a: ArrayLike<T>, b: ArrayLike<T>): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Makes a system prompt the start of the next turn. */
function foldSystem(messages: readonly Message[]): readonly Message[] {
  const [first, second, ...rest] = messages;
  if (first.role !== "system" || !second) return messages;
  return [{ ...second, content: `${first.content}\n\n${second.content}` }, ...rest];
}

function takesSystem(render: Render): boolean {
  try {
    return render([{ role: "system", content: PROBE }, { role: "user", content: "a" }], true).includes(PROBE);
  } catch {
    return false;
  }
}

/** The marker with which a template closes an answer, if it has one. */
function closingOf(tokenizer: Tokenizer, render: Render): { id: number; text: string } | undefined {
  const [, tail = ""] = render([{ role: "user", content: "a" }, { role: "assistant", content: PROBE }], false)
    .split(PROBE);
  const id = plainIds(tokenizer, tail).find((id) => tokenizer.decode([id]).trim());
  if (id === undefined) return undefined;
  const text = tokenizer.decode([id]).trim();
  return id === tokenizer.special.end || /^[<[].+[>\]]$/.test(text) ? { id, text } : undefined;
}

/** Writes what `apply_chat_template` does. The template need not mark the assistant's turns. */
export async function templateWriter(name: string, tokenizer: Tokenizer): Promise<Writer> {
  const render = (await import("./chat_template.ts")).compileTemplate(name, tokenizer.chat!);
  const arrange = takesSystem(render) ? (messages: readonly Message[]) => messages : foldSystem;
  const closing = closingOf(tokenizer, render);

  /** Where the answer at `turn` lies in the `whole` text, with its closing marker. */
  const locate = (messages: readonly Message[], turn: number, whole: string): number[] => {
    const [before, after] = render(messages.with(turn, { role: "assistant", content: PROBE }), false)
      .split(PROBE);
    if (after === undefined || !whole.endsWith(after)) {
      throw new TunebookError(
        `Cannot find the answers in what the chat template of "${name}" writes: ` +
          "train with the data options { chatTemplate: false }",
      );
    }
    const prompt = render(messages.slice(0, turn), true);
    const marker = closing && after.trimStart().startsWith(closing.text) ? closing.text : "";
    return [
      whole.startsWith(prompt) ? prompt.length : sharedStart(before, whole),
      whole.length - after.length + after.indexOf(marker) + marker.length,
    ];
  };
  return {
    end: closing?.id ?? tokenizer.special.end,
    prompt: (messages) => plainIds(tokenizer, render(arrange(messages), true)),
    transcript(given): Transcript {
      const messages = arrange(given), whole = render(messages, false), all = plainIds(tokenizer, whole);
      const tokenAt = (place: number): number => sharedStart(plainIds(tokenizer, whole.slice(0, place)), all);
      const spans = messages.flatMap((message, turn) =>
        isScored(message) ? [locate(messages, turn, whole).map(tokenAt) as [number, number]] : []
      );
      const last = spans.at(-1)!, ids = all.slice(0, last[1]);
      if (!closing && tokenizer.special.end !== undefined) last[1] = ids.push(tokenizer.special.end);
      return { ids, spans };
    },
  };
}

/** Writes without a template: "User: …" and "Assistant: …" on lines or, if not `named`, a prompt and its answer. */
export function plainWriter(tokenizer: Tokenizer, named: boolean): Writer {
  const { begin, end } = tokenizer.special, { opening } = markersOf(tokenizer);
  const lead = (turns: readonly Message[]): string =>
    named
      ? turns.map(({ role, content }) => `${role[0].toUpperCase()}${role.slice(1)}: ${content}\n`).join("") +
        "Assistant:"
      : turns.map(({ content }) => content).join("\n\n");
  const transcript = (messages: readonly Message[]): Transcript => {
    let ids = [...opening], from = 0;
    const spans: Transcript["spans"] = [];
    messages.forEach((message, turn) => {
      if (message.role !== "assistant") return;
      const [given, rest] = joinAnswer(lead(messages.slice(from, turn)), message.content);
      ids = ids.concat(from > 0 ? continuationIds(tokenizer, `\n${given}`) : plainIds(tokenizer, given));
      if (ids.length === 0) ids.push(begin ?? end ?? 0);
      const start = ids.length;
      ids = ids.concat((given ? continuationIds : plainIds)(tokenizer, rest), end ?? []);
      if (isScored(message)) spans.push([start, ids.length]);
      from = turn + 1;
    });
    return { ids, spans };
  };
  return {
    end,
    transcript,
    prompt(messages): number[] {
      const { ids, spans } = transcript([...messages, { role: "assistant", content: "a" }]);
      return ids.slice(0, spans.at(-1)![0]);
    },
  };
}
