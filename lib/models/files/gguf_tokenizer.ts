import { TunebookError } from "../../base/errors.ts";
import type { Json } from "./json.ts";
import type { TokenizerFiles } from "./tokenizer_files.ts";
import {
  type AddedToken,
  addedToken,
  byteLevel,
  type Definition,
  markEachText,
  type Merge,
  sentencePiece,
  type Splitting,
} from "./tokenizer_recipes.ts";

const [UNKNOWN, CONTROL, USER_DEFINED] = [2, 3, 4];

/** The values of `tokenizer.ggml.pre` whose rules are known. */
const SPLITTINGS = new Map<unknown, Splitting>([
  [undefined, "gpt2"],
  ["default", "gpt2"],
  ["gpt-2", "gpt2"],
  ["smollm", "smollm"],
  ["llama3", "llama3"],
  ["llama-v3", "llama3"],
  ["llama-bpe", "llama3"],
  ["qwen2", "qwen2"],
  ["deepseek-r1-qwen", "qwen2"],
]);

/** Rebuilds the tokenizer's files from a GGUF file's metadata. */
export function ggufTokenizer(path: string, metadata: ReadonlyMap<string, unknown>): TokenizerFiles {
  const get = (key: string): unknown => metadata.get(`tokenizer.ggml.${key}`);
  const refuse = (key: string): never => {
    const found = get(key) === undefined ? "lacks" : `has the unsupported value ${brief(get(key))} for`;
    throw new TunebookError(
      `"${path}" ${found} "tokenizer.ggml.${key}": use the model's safetensors folder instead`,
    );
  };
  const list = <T>(key: string, type: string): T[] => {
    const value = get(key);
    return Array.isArray(value) && typeof value[0] === type ? value : refuse(key);
  };

  const tokens = list<string>("tokens", "string");
  const vocab = Object.fromEntries(tokens.map((token, id) => [token, id]));
  const listedMerges = (): Merge[] =>
    list<string>("merges", "string").map((merge) => merge.split(" ") as Merge);
  let definition: Definition;
  let marksBegin = true;
  if (get("model") === "gpt2") {
    const older = get("pre") === undefined && metadata.get("general.architecture") === "qwen2";
    const splitting = SPLITTINGS.get(older ? "qwen2" : get("pre")) ?? refuse("pre");
    definition = byteLevel(vocab, listedMerges(), splitting);
    marksBegin = splitting === "llama3";
  } else if (get("model") === "llama") {
    const merges = get("merges") ? listedMerges() : mergesFromScores(tokens, list("scores", "number"));
    definition = sentencePiece(vocab, merges, get("add_space_prefix") !== false);
  } else return refuse("model");

  const added = new Map<number, AddedToken>();
  const add = (id: number, special: boolean): AddedToken =>
    added.set(id, addedToken(id, tokens[id], special, { normalized: false })).get(id)!;
  (get("token_type") ? list<number>("token_type", "number") : []).forEach((type, id) => {
    if (tokens[id] && [UNKNOWN, CONTROL, USER_DEFINED].includes(type)) add(id, type !== USER_DEFINED);
  });
  const settings: Json = { chat_template: metadata.get("tokenizer.chat_template") };
  const [begin, end] = [["bos", "bos"], ["eos", "eos"], ["unk", "unknown"], ["pad", "padding"]].map(
    ([role, key]) => {
      const id = get(`${key}_token_id`);
      if (typeof id !== "number" || !tokens[id]) return undefined;
      settings[`${role}_token`] = tokens[id];
      return add(id, true);
    },
  );
  definition.added_tokens = [...added.values()].sort((a, b) => a.id - b.id);
  definition.post_processor = markEachText(
    (get("add_bos_token") ?? marksBegin) ? begin : undefined,
    get("add_eos_token") ? end : undefined,
  );
  return { definition, settings };
}

function brief(value: unknown): string {
  return Array.isArray(value) ? `[${value.length} items]` : JSON.stringify(value);
}

/** SentencePiece joins the neighbours whose union scores best, so every cut of a token into two is a merge. */
function mergesFromScores(tokens: string[], scores: number[]): Merge[] {
  const known = new Set(tokens);
  const found = tokens.flatMap((token, id) => {
    const letters = [...token];
    return letters
      .map((_, cut) => ({ cut, rest: letters.length - cut, score: scores[id] }))
      .map((at) => ({
        ...at,
        merge: [letters.slice(0, at.cut).join(""), letters.slice(at.cut).join("")] as Merge,
      }))
      .filter(({ cut, merge }) => cut > 0 && merge.every((part) => known.has(part)));
  });
  // Ties go to the longer parts, as in `transformers`; they decide how runs of spaces are cut.
  return found.sort((a, b) => b.score - a.score || b.cut - a.cut || b.rest - a.rest).map(({ merge }) =>
    merge
  );
}
