/** Where the markers go around one text or a pair, and how the texts are cut to fit. */
import type { Json } from "./json.ts";

/** A marker's id, or the place of the first or second text; then its segment. */
export type Slot = [content: number | "A" | "B", segment: number];

export interface Layout {
  single: Slot[];
  pair: Slot[];
}

interface Template {
  single: Piece[];
  pair: Piece[];
  special_tokens: Record<string, { ids: number[] }>;
}
type Piece = { Sequence: { id: "A" | "B"; type_id: number } } | {
  SpecialToken: { id: string; type_id: number };
};

const BARE: Layout = { single: [["A", 0]], pair: [["A", 0], ["B", 1]] };

/** Reads a `post_processor`. The JavaScript library's own drop the second text of a GPT-2 pair. */
export function layoutOf(processor: Json | null): Layout {
  if (processor === null || processor.type === "ByteLevel") return BARE;
  if (processor.type === "BertProcessing" || processor.type === "RobertaProcessing") {
    const [[, cls], [, sep]] = [processor.cls, processor.sep] as [string, number][];
    const single: Slot[] = [[cls, 0], ["A", 0], [sep, 0]];
    const second: Slot[] = processor.type === "BertProcessing"
      ? [["B", 1], [sep, 1]]
      : [[sep, 0], ["B", 0], [sep, 0]];
    return { single, pair: [...single, ...second] };
  }
  if (processor.type === "TemplateProcessing") {
    const { single, pair, special_tokens: markers } = processor as unknown as Template;
    const slots = (piece: Piece): Slot[] =>
      "Sequence" in piece
        ? [[piece.Sequence.id, piece.Sequence.type_id]]
        : markers[piece.SpecialToken.id].ids.map((id) => [id, piece.SpecialToken.type_id]);
    return { single: single.flatMap(slots), pair: pair.flatMap(slots) };
  }
  if (processor.type === "Sequence") {
    const layouts = (processor.processors as Json[]).map(layoutOf).filter((layout) => layout !== BARE);
    if (layouts.length <= 1) return layouts[0] ?? BARE;
  }
  throw new Error(`unsupported post-processor ${JSON.stringify(processor.type)}`);
}

/** How many tokens of each text fit in `room`: the longer loses first, and keeps the odd one (`longest_first`). */
export function share(first: number, second: number, room: number): [number, number] {
  if (first + second <= room) return [first, second];
  const shorter = Math.min(first, second, Math.floor(room / 2));
  return first > second ? [room - shorter, shorter] : [shorter, room - shorter];
}
