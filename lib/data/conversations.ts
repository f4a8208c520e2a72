/** Conversations and answers, in the layouts of OpenAI, ShareGPT, Alpaca and SQuAD. */
import { isRecord } from "../base/schemas.ts";
import { cellText, isBlank, quoted } from "./cells.ts";
import type { Message } from "./dataset.ts";
import { structured } from "./structured.ts";
import { faultAt } from "./table.ts";

const ROLES = new Map(
  Object.entries({
    system: "system developer",
    user: "user human prompter customer client",
    assistant: "assistant gpt chatgpt bot model ai bing bard chatbot agent",
    tool: "tool function function_call function_response observation ipython",
  }).flatMap(([role, names]) => names.split(" ").map((name) => [name, role])),
);

type Turn = Record<string, unknown>;

const roleIn = (turn: Turn): unknown => turn.role ?? turn.from ?? turn.speaker ?? turn.author;
const contentIn = (turn: Turn): unknown =>
  turn.content ?? turn.value ?? turn.text ?? turn.message ?? turn.parts;

const usualRole = (turn: Turn): string | undefined => ROLES.get(cellText(roleIn(turn)).trim().toLowerCase());

/** The keys of a record that holds a whole exchange. */
const EXCHANGES = [["human", "assistant"], ["user", "assistant"], ["input", "output"]];

/** One item of a conversation as turns. It may be an exchange: a record of both sides, or a pair of texts. */
function turnsIn(item: unknown): Turn[] | undefined {
  if (isRecord(item) && roleIn(item) !== undefined) return [item];
  const keys = isRecord(item) && EXCHANGES.find((keys) => keys.every((key) => key in item));
  const sides = keys ? keys.map((key) => (item as Turn)[key]) : item;
  if (!Array.isArray(sides) || sides.length !== 2) return undefined;
  const system = isRecord(item) && item.system ? [{ role: "system", content: item.system }] : [];
  return [...system, { role: "user", content: sides[0] }, { role: "assistant", content: sides[1] }];
}

/** Whether a cell is a list of turns. */
export function isConversation(cell: unknown): boolean {
  const list = structured(cell);
  return Array.isArray(list) && isRecord(list[0]) && turnsIn(list[0]) !== undefined;
}

/** Whether a cell is a conversation in which the assistant spoke last. */
export function endsInAnswer(cell: unknown): boolean {
  const last = isConversation(cell) && turnsIn((structured(cell) as unknown[]).at(-1))?.at(-1);
  return Boolean(last) && usualRole(last as Turn) === "assistant";
}

function contentText(content: unknown, place: string): string {
  if (Array.isArray(content)) return content.map((part) => contentText(part, place)).join("");
  if (!isRecord(content)) return cellText(content).replace(/\r\n/g, "\n");
  if (typeof content.text === "string") return contentText(content.text, place);
  throw faultAt(place, `a turn holds ${quoted(content)}, which is not text, so remove that part or the row`);
}

/** The turns in a cell, under the usual roles. A call of a tool, or its result, has the role "tool". */
export function readConversation(cell: unknown, place: string): Message[] {
  if (isBlank(cell)) return [];
  const list = structured(cell), turns = Array.isArray(list) ? list.map(turnsIn) : [undefined];
  if (turns.includes(undefined)) {
    throw faultAt(
      place,
      `${quoted(cell)} is not a conversation, so write it like [{"role": "user", "content": "Hello"}, …]`,
    );
  }
  return turns.flat().map((given) => {
    const turn = given!, role = usualRole(turn);
    if (!role) {
      throw faultAt(
        place,
        `the role ${quoted(roleIn(turn))} is not known, so make it system, user or assistant`,
      );
    }
    if (role === "tool" || turn.function_call || (turn.tool_calls as unknown[])?.length) {
      return { role: "tool", content: "" };
    }
    return { role, content: contentText(contentIn(turn), place), ...turn.weight === 0 && { weight: 0 } };
  }).filter(({ role, content }) => role !== "system" || content.trim());
}

/** Whether a cell holds answers as SQuAD and its kin do: a list, or a record with a `text`. */
export function isAnswers(cell: unknown): boolean {
  const value = structured(cell);
  return Array.isArray(value) || (isRecord(value) && ("text" in value || "value" in value));
}

/** The first of the answers in such a cell; empty if the question has none. */
export function firstAnswer(cell: unknown): string {
  const first = (value: unknown): string =>
    Array.isArray(value)
      ? first(value[0])
      : isRecord(value)
      ? first(value.text ?? value.value)
      : cellText(value);
  return first(structured(cell));
}

/** Why a conversation cannot be trained on, if it cannot. */
export function conversationFault(messages: readonly Message[]): string | undefined {
  if (messages.some(({ role }) => role === "tool")) return "a tool call";
  const answers = messages.filter(({ role, weight }) => role === "assistant" && weight !== 0);
  if (!answers.length || answers.some(({ content }) => !content.trim())) return "no completion";
  const asked = messages.slice(0, messages.indexOf(answers[0])).some(({ content }) => content.trim());
  return asked ? undefined : "no text";
}

/** A conversation whose opening greeting, which answers nothing, is not trained on. */
export function withUnscoredGreeting(messages: Message[]): Message[] {
  return messages[0]?.role === "assistant" ? messages.with(0, { ...messages[0], weight: 0 }) : messages;
}
