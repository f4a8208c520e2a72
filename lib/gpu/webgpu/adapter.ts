/** Finds a WebGPU adapter. It imports nothing, so the automatic choice can afford to ask. */

const SOFTWARE = /llvmpipe|lavapipe|swiftshader|basic render|software/i;

/** Whether a CPU stands behind the adapter. */
export function isSoftware({ isFallbackAdapter, description }: GPUAdapterInfo): boolean {
  return isFallbackAdapter || SOFTWARE.test(description);
}

/**
 * False when Linux shows no device that a GPU driver could open: DRM, NVIDIA's, WSL's, Mali's or Adreno's.
 * Asking WebGPU instead would load every installed driver, which can take most of a second.
 */
export function mayHaveGpu(): boolean {
  if (Deno.build.os !== "linux") return true;
  if (Deno.permissions.querySync({ name: "read", path: "/dev" }).state !== "granted") return true;
  try {
    return [...Deno.readDirSync("/dev")].some(({ name }) => /^(dri|nvidia|dxg|mali|kgsl)/.test(name));
  } catch {
    return true;
  }
}

/** The most capable adapter, if there is any. An adapter gives only one device, so each call asks anew. */
export async function findAdapter(): Promise<GPUAdapter | undefined> {
  // Drivers look for a Wayland display even when nothing is drawn, and complain if they have no folder to look in.
  const name = "XDG_RUNTIME_DIR";
  const lend = Deno.build.os === "linux" &&
    Deno.permissions.querySync({ name: "env", variable: name }).state === "granted" && !Deno.env.get(name);
  if (lend) Deno.env.set(name, "/nonexistent");
  try {
    return await navigator.gpu?.requestAdapter({ powerPreference: "high-performance" }) ?? undefined;
  } finally {
    if (lend) Deno.env.delete(name);
  }
}
