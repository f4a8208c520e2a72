/** Fits conversations to a model. A prompt is cut without regard to its answer, so training and generation cut alike. */
import type { Example, Message } from "../../data/dataset.ts";
import { cutMiddle, leastContext, shorten } from "./sequences.ts";
import { isScored, type Transcript, type Writer } from "./writers.ts";

/** The length to cut a prompt to, and an answer, and the length that the two may not pass together. */
export interface Room {
  name: string;
  room: number;
  capacity: number;
}

/** An example's turns. A prompt and its completion are one exchange. */
export function turnsOf({ messages, system, text = "", completion }: Example): Message[] {
  return messages ?? [
    ...system ? [{ role: "system", content: system }] : [],
    { role: "user", content: text },
    ...completion === undefined ? [] : [{ role: "assistant", content: completion }],
  ];
}

const promptRoom = ({ room, capacity }: Room): number => Math.min(room, capacity - leastContext(room));

/** Drops the oldest exchanges until a prompt fits, and then cuts the middle out of its longest turns. */
export function fitPrompt(
  writer: Writer,
  given: readonly Message[],
  limits: Room,
): { messages: readonly Message[]; ids: number[]; truncated: boolean } {
  const room = promptRoom(limits), kept = given[0]?.role === "system" ? 1 : 0;
  const whole = writer.prompt(given);
  if (whole.length <= room) return { messages: given, ids: whole, truncated: false };
  const starts = [...given.keys()].filter((turn) => turn > kept && given[turn].role === "user");
  const from = (start = kept): Message[] => given.toSpliced(kept, start - kept);
  let recent = from(starts.pop());
  while (starts.length > 0 && writer.prompt(from(starts.at(-1))).length <= room) recent = from(starts.pop());
  const { fitted, truncated } = shorten(
    recent.map(({ content }) => content),
    (texts) => {
      const messages = recent.map((message, turn) => ({ ...message, content: texts[turn] }));
      return { messages, ids: writer.prompt(messages) };
    },
    { name: limits.name, capacity: limits.capacity - 1 },
    room,
    cutMiddle,
  );
  return { ...fitted, truncated: truncated || recent.length < given.length };
}

/**
 * A conversation up to the last answer whose prompt fits, or else its first answer after a prompt that is cut. An
 * answer that is cut has no end token, since it did not end there.
 */
export function fitConversation(
  writer: Writer,
  messages: readonly Message[],
  limits: Room,
): Transcript & { truncated: boolean } {
  const answers = [...messages.keys()].filter((turn) => isScored(messages[turn]));
  const first = fitPrompt(writer, messages.slice(0, answers[0]), limits);
  const unfit = answers.findIndex((turn, i) =>
    i > 0 && (first.truncated || writer.prompt(messages.slice(0, turn)).length > promptRoom(limits))
  );
  const last = answers.at(unfit < 0 ? -1 : unfit - 1)!;
  const { ids, spans } = writer.transcript([...first.messages, ...messages.slice(answers[0], last + 1)]);
  const length = Math.min(ids.length, spans.at(-1)![0] + limits.room, limits.capacity);
  return {
    ids: ids.slice(0, length),
    spans: spans.map(([start, end]) => [Math.max(1, start), Math.min(end, length)]),
    truncated: first.truncated || unfit >= 0 || length < ids.length,
  };
}
