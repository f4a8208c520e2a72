import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { numberInput } from "../../lib/cells/controls/mod.ts";
import { type Cell, cell } from "../../lib/cells/reactive/mod.ts";

const CELLS = 4;
const pause = () => new Promise((resolve) => setTimeout(resolve));

const edit = fc.record({
  action: fc.constantFrom("set", "define", "define", "get"),
  target: fc.integer({ min: 1, max: CELLS }),
  parents: fc.uniqueArray(fc.integer({ min: 0, max: CELLS }), { maxLength: 2 }),
  kind: fc.constantFrom("plain", "slow", "stream", "lazy", "throws"),
  gap: fc.constantFrom("none", "microtask", "turn", "timer"),
});

Deno.test("after any burst of edits each cell has its true value, and only those values are alive", async () => {
  let graphs = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(edit, { minLength: 8, maxLength: 25 }), async (edits) => {
      const prefix = `churn ${graphs++}`;
      const alive = new Set<object>();
      const box = (number: number) => {
        const made = { number, dispose: () => alive.delete(made) };
        alive.add(made);
        return made;
      };
      const input = numberInput(prefix);
      const cells: Cell[] = [input];
      const definitions: { parents: number[]; kind: string }[] = [];
      const numberIn = (value: unknown) => (value as { number?: number }).number ?? value as number;
      const define = (target: number, parents: number[], kind: string) => {
        definitions[target] = { parents, kind };
        const dependencies = Object.fromEntries(parents.map((parent) => [parent, cells[parent]]));
        cells[target] = cell(`${prefix} ${target}`, dependencies, (values) => {
          const sum = Object.values(values).reduce((sum: number, value) => sum + numberIn(value), target);
          if (kind === "throws") throw new Error("failed");
          if (kind === "slow") return pause().then(() => box(sum));
          if (kind !== "stream") return box(sum);
          return (async function* () {
            yield box(-1);
            yield await pause().then(() => box(sum));
          })();
        }, { lazy: kind === "lazy" });
      };
      for (let target = 1; target <= CELLS; target++) define(target, [target - 1], "plain");

      for (const { action, target, parents, kind, gap } of edits) {
        if (action === "set") void input.set(input.value + 1);
        else if (action === "get") cells[target].get().catch(() => {});
        else define(target, parents, kind);
        if (gap === "timer") await pause();
        else if (gap === "turn") await new Promise((resolve) => setImmediate(resolve));
        else if (gap === "microtask") await null;
      }

      // NaN stands for a cell that throws, is in a cycle, or comes after one of those.
      const truth = (index: number, depth = 0): number => {
        if (index === 0) return input.value;
        const { parents, kind } = definitions[index];
        if (kind === "throws" || depth > CELLS) return NaN;
        return parents.reduce((sum, parent) => sum + truth(parent, depth + 1), index);
      };
      for (const [index, each] of cells.entries()) {
        assertEquals(await each.get().then(numberIn, () => NaN), truth(index));
      }
      for (let wait = 0; wait < 3; wait++) await pause();
      assertEquals(alive, new Set(cells.slice(1).flatMap(({ value }) => value as object ?? [])));
    }),
    { seed: 1, numRuns: 60, timeout: 5000 },
  );
});
