import { assertEquals } from "@std/assert";
import { currentSurface, recordedSurface, type Surface } from "./surface.ts";

const [recorded, current] = [recordedSurface(), await currentSurface()];

/** What `all` has and `some` lacks. */
function lacking(some: Surface, all: Surface): string[] {
  return Object.entries(all).flatMap(([name, members]) =>
    name in some
      ? members.filter((member) => !some[name].includes(member)).map((member) => `${name} ${member}`)
      : [name]
  );
}

Deno.test("every released export, member, command, flag, method, claim and option is still there", () => {
  assertEquals(lacking(current, recorded), []);
});

Deno.test("nothing is promised by accident: run tests/project/surface.ts to record what is new", () => {
  assertEquals(lacking(recorded, current), []);
});
