/** Lists and records in cells, which a table of text holds as JSON or as Python prints them. */
import { isList } from "./cells.ts";

const TOKEN = /\s*(?:('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|([[\](){},:])|([\w.+-]+))/gsy;
const WORDS: Record<string, string> = { None: "null", nan: "null", True: "true", False: "false" };
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r" };

function unquote(token: string): string {
  return token.slice(1, -1).replace(
    /\\(x[\da-f]{2}|u[\da-f]{4}|.)/gs,
    (_, code: string) =>
      code.length > 1 ? String.fromCharCode(parseInt(code.slice(1), 16)) : ESCAPES[code] ?? code,
  );
}

/** JSON for what Python or NumPy prints: single quotes, tuples, `array(…)`, and items with no commas between. */
function pythonAsJson(text: string): string | undefined {
  const plain = text.replace(/\barray\((?=\[)/g, "").replace(/(?<=\])(,\s+dtype=\w+)?\)(?=\s*[,}\]])/g, "");
  let json = "", read = 0, afterValue = false;
  for (const [whole, string, mark, word] of plain.matchAll(TOKEN)) {
    read += whole.length;
    if (mark && "])}".includes(mark)) json = json.replace(/,$/, "");
    else if (afterValue && mark !== "," && mark !== ":") json += ",";
    json += string
      ? JSON.stringify(unquote(string))
      : mark?.replace("(", "[").replace(")", "]") ?? WORDS[word] ?? word;
    afterValue = !mark || "])}".includes(mark);
  }
  return read === plain.length ? json : undefined;
}

function parsed(json: string | undefined): unknown {
  try {
    return json === undefined ? undefined : JSON.parse(json);
  } catch {
    return undefined;
  }
}

/** Cells are walked recursively, and no layout nests far. */
function isShallow(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((member) => isShallow(member, depth - 1));
}

/** A cell as the list or record that it spells, or else as it is. */
export function structured(cell: unknown): unknown {
  if (isList(cell)) return Array.isArray(cell) ? cell : Array.from(cell);
  if (typeof cell !== "string") return cell;
  const text = cell.trim();
  if (!/^(\[.*\]|\{.*\}|\(['"].*\))$/s.test(text)) return cell;
  const value = parsed(text) ?? parsed(pythonAsJson(text));
  return value !== undefined && isShallow(value, 6) ? value : cell;
}
