// The main job in small, as a user of an installed Tunebook writes it. It is also run as a notebook's cell.
import { compare, htmlReport, loadData, runTable, trainingCurves, verify } from "@tunebook/tunebook";

const claim = await verify("bora/rank-bound");
const reviews = await loadData("reviews");
const data = { ...reviews, train: reviews.train.slice(0, 32), test: reviews.test.slice(0, 16) };
const runs = await compare({ methods: ["lora", "mezo"], data, steps: 2, evaluateEvery: 0 });
await runs[0].save("out/run", { overwrite: true });
await trainingCurves(runs).save("out/curves.png");
await Deno.writeTextFile(
  "out/report.html",
  htmlReport({ title: "Installed", sections: [{ title: "Runs", content: [runTable(runs)] }] }),
);

// A thread that fails to start only slows the work, so nothing else would notice.
const { pool } = Reflect.get(globalThis, "_tfengine").backend;
for (let waited = 0; waited < 200 && !pool.workersReady && !pool.failure; waited++) {
  await new Promise((resolve) => setTimeout(resolve, 50));
}
const outcome = { verdict: claim.verdict, steps: runs.map(({ steps }) => steps), workers: pool.workersReady };
await Deno.writeTextFile("out/outcome.json", JSON.stringify(outcome));
