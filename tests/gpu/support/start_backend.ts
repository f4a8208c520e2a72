/** Starts the backend named by the argument, and prints the device or the refusal as JSON. */
import { useBackend } from "../../../lib/gpu/backend.ts";
import { tf } from "../../../lib/gpu/tf.ts";

const outcome = await useBackend(Deno.args[0]).catch(({ name, message }) => ({
  error: `${name}: ${message}`,
}));
console.log(JSON.stringify({ ...outcome, loadedWebGpu: tf.getKernelsForBackend("webgpu").length > 0 }));
