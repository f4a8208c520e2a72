/** Runs one test on several backends: cpu and webgpu, or those that `TUNEBOOK_TEST_BACKENDS` lists with commas. */
import { useBackend } from "../../lib/gpu/backend.ts";
import type { BackendName, Device } from "../../lib/gpu/device.ts";
import { skipWhen } from "./needs.ts";

const listed = Deno.env.get("TUNEBOOK_TEST_BACKENDS");

/** The backends under test. */
export const TEST_BACKENDS = (listed || "cpu,webgpu").split(",").map((name) => name.trim()) as BackendName[];

// A backend that was asked for by name fails instead of skipping.
const skipsWebGpu = !listed && skipWhen(
  !await (await import("../../lib/gpu/webgpu/adapter.ts")).findAdapter() &&
    "the webgpu tests need an adapter (Debian: apt install mesa-vulkan-drivers libvulkan1)",
);

/** Registers `test` once for each backend under test, or for those of them in `only`. It leaves cpu current. */
export function testOnBackends(
  name: string,
  test: (device: Device, context: Deno.TestContext) => void | Promise<void>,
  only: readonly BackendName[] = TEST_BACKENDS,
): void {
  for (const backend of TEST_BACKENDS.filter((backend) => only.includes(backend))) {
    Deno.test(`${name} [${backend}]`, { ignore: backend === "webgpu" && skipsWebGpu }, async (context) => {
      try {
        await test(await useBackend(backend), context);
      } finally {
        await useBackend("cpu");
      }
    });
  }
}
