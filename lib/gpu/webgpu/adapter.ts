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

/** What the environment says on Linux while an adapter is looked for, unless the user has set it. */
const LINUX_SETTINGS = {
  // Drivers look for a Wayland display even when nothing is drawn, and complain if they have no folder to look in.
  XDG_RUNTIME_DIR: "/nonexistent",
  // Trying OpenGL too would load libEGL, whose thread clean-up can crash the process as it exits.
  DENO_WEBGPU_BACKEND: "vulkan",
};

/** The most capable adapter, if there is any. An adapter gives only one device, so each call asks anew. */
export async function findAdapter(): Promise<GPUAdapter | undefined> {
  const lent = Object.entries(Deno.build.os === "linux" ? LINUX_SETTINGS : {}).filter(([variable]) =>
    Deno.permissions.querySync({ name: "env", variable }).state === "granted" && !Deno.env.get(variable)
  );
  for (const [variable, value] of lent) Deno.env.set(variable, value);
  try {
    return await navigator.gpu?.requestAdapter({ powerPreference: "high-performance" }) ?? undefined;
  } finally {
    for (const [variable] of lent) Deno.env.delete(variable);
  }
}
