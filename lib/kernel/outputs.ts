/**
 * One cell's outputs. A front end shows a message in the cell whose request it answers, also long after that request
 * has ended. So a rerun clears the cell and sends its outputs in answer to the cell's last request.
 */
import type { Front, Request } from "./front.ts";
import { type Note, noteData } from "./notes.ts";
import type { Json, Message } from "./wire/message.ts";

/** What is kept of a cell that prints without end, for showing it again. */
const MOST_OUTPUTS = 1000;
const MOST_STREAM_CHARACTERS = 2 ** 19;

export interface Output extends Partial<Pick<Message, "metadata" | "buffers">> {
  type: string;
  content: Json;
}

const displayIdOf = ({ content }: Output): unknown =>
  (content.transient as Json | null | undefined)?.display_id;

export class Outputs {
  /** The cell's execution count. */
  count = 0;
  #items: Output[] = [];
  #note?: Note;
  readonly #noteId = crypto.randomUUID();
  /** Whether the outputs are those of an earlier run, and go when the next one comes. */
  #outgoing = false;

  constructor(private readonly front: Front, private readonly kernelId: string, public request: Request) {}

  get isOutgoing(): boolean {
    return this.#outgoing;
  }

  get showsError(): boolean {
    return !this.#outgoing && this.#items.some(({ type }) => type === "error");
  }

  /** The old outputs stay until there is a new one, so that nothing flickers. */
  beginRerun(): void {
    this.#outgoing = true;
  }

  endRerun(): void {
    if (this.#outgoing) this.#clear(false);
  }

  add(output: Output): void {
    const { type, content } = output;
    if (type === "clear_output") return content.wait ? this.beginRerun() : this.#clear(false);
    if (this.#outgoing) this.#clear(true);
    const last = this.#items.at(-1);
    if (type === "stream" && last?.type === "stream" && last.content.name === content.name) {
      const text = `${last.content.text}${content.text}`;
      const kept = text.length > 2 * MOST_STREAM_CHARACTERS ? text.slice(-MOST_STREAM_CHARACTERS) : text;
      last.content = { name: content.name, text: kept };
    } else {
      this.#items.push({ ...output });
      if (this.#items.length > MOST_OUTPUTS) this.#items.shift();
    }
    if (this.#note?.outputs !== "hidden") this.#send(output);
  }

  /** Keeps up with a display that has been updated in place. */
  update(output: Output): void {
    const id = displayIdOf(output);
    for (const item of id === undefined ? [] : this.#items) {
      if (displayIdOf(item) === id) item.content = output.content;
    }
  }

  /** Drops the error that ended a run, when the fault was not the cell's. */
  dropErrors(): void {
    this.#items = this.#items.filter(({ type }) => type !== "error");
    this.showAgain();
  }

  annotate(note: Note | undefined): void {
    const old = this.#note;
    if (JSON.stringify(note) === JSON.stringify(old)) return;
    this.#note = note;
    if (!note || (note.outputs === "hidden") !== (old?.outputs === "hidden")) this.showAgain();
    else this.#sendNote(old ? "update_display_data" : "display_data");
  }

  showAgain(): void {
    const shown = this.#note?.outputs === "hidden" ? [] : this.#items;
    this.#send({ type: "clear_output", content: { wait: shown.length > 0 || this.#note !== undefined } });
    for (const output of shown) this.#send(output);
    this.#sendNote("display_data");
  }

  #clear(wait: boolean): void {
    const wasEmpty = this.#items.length === 0 && !this.#note;
    this.#items = [];
    this.#note = undefined;
    this.#outgoing = false;
    if (!wasEmpty) this.#send({ type: "clear_output", content: { wait } });
  }

  #sendNote(type: string): void {
    if (!this.#note) return;
    const data = noteData(this.#note, this.kernelId);
    this.#send({ type, content: { data, metadata: {}, transient: { display_id: this.#noteId } } });
  }

  #send(output: Output): void {
    this.front.publish(output.type, output.content, this.request.header, output);
  }
}
