/** The property: after any edits, reruns and deletions of pure cells, the outputs are those of a fresh run. */
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import type { Kernel } from "../support/kernel.ts";
import { Sheet } from "./sheet.ts";

const PLACES = 5;

/** Each gives `name` a function that returns `sum`. */
const FORMS = [
  (name: string, sum: string) => `const ${name} = ((value) => () => value)(${sum}); ${name}()`,
  (name: string, sum: string) =>
    `const { get: ${name} } = await Promise.resolve({ get: () => ${sum} }); ${name}()`,
  (name: string, sum: string) => `const ${name} = () => ${sum}; console.log("is", ${name}())`,
  (name: string, sum: string) =>
    `const ${name} = () => ${sum}; if (${name}() % 4 === 0) throw new Error("4"); 0`,
  (_: string, sum: string) => `console.log(${sum})`,
];

const place = fc.nat(PLACES - 1);
const content = fc.record({
  form: fc.nat(FORMS.length - 1),
  constant: fc.nat(9),
  reads: fc.array(place, { maxLength: 2 }),
});
const action = fc.record({
  place,
  content,
  kind: fc.constantFrom("edit", "edit", "edit", "rerun", "delete"),
});

type Content = typeof content extends fc.Arbitrary<infer T> ? T : never;

/** A cell reads only from above. `prefix` keeps each notebook's variables apart from all earlier ones. */
function codeOf(prefix: string, at: number, { form, constant, reads }: Content): string {
  const terms = at === 0 ? [] : reads.map((other) => `${prefix}${other % at}()`);
  return FORMS[form](`${prefix}${at}`, [constant, ...terms].join(" + "));
}

let notebooks = 0;

async function check(
  kernel: Kernel,
  first: Content[],
  actions: { place: number; content: Content; kind: string }[],
) {
  const [edited, fresh] = [`edited${++notebooks}_`, `fresh${notebooks}_`];
  const cells = new Map<number, Content>();
  await using sheet = new Sheet(kernel);
  for (
    const { place, content, kind } of [
      ...first.map((content, place) => ({ place, content, kind: "edit" })),
      ...actions,
    ]
  ) {
    if (kind === "edit") cells.set(place, content);
    if (kind === "delete" && cells.delete(place)) await sheet.delete(String(place));
    else if (cells.has(place)) await sheet.run({ [place]: codeOf(edited, place, cells.get(place)!) });
  }
  // A fresh run, without cell ids and so without reactivity. A cell after a failed one has no current value either.
  const failed = new Set<number>();
  for (const [at, content] of [...cells].sort(([a], [b]) => a - b)) {
    const { text, error } = await kernel.send(codeOf(fresh, at, content)).done;
    const blocked = at > 0 && content.reads.some((other) => failed.has(other % at));
    if (error || blocked) failed.add(at);
    const shown = sheet.text(String(at));
    if (blocked || error?.startsWith("ReferenceError")) {
      assertEquals(/^Blocked: |\nBlocked: |^ReferenceError/.test(shown), true, `Cell ${at} shows ${shown}`);
    } else {
      assertEquals(shown, [error, text].filter(Boolean).join("\n"), `Cell ${at}`);
    }
  }
}

export function checkEdits(kernel: Kernel, options: { seed: number; numRuns: number }): Promise<void> {
  const first = fc.array(content, { minLength: PLACES, maxLength: PLACES });
  const actions = fc.array(action, { minLength: 1, maxLength: 8 });
  return fc.assert(
    fc.asyncProperty(first, actions, (first, actions) => check(kernel, first, actions)),
    options,
  );
}
