/** Compiles the AssemblyScript kernels. */
import asc from "assemblyscript/asc";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { MAX_PAGES } from "../lib/gpu/cpu/wasm.ts";

/** Marks the vector and address helpers `@inline`, which cannot stand in the source: Deno would not parse it. */
function withInlining(source: string): string {
  return source.replace(/^(?=(export )?function \w+\(.*(v128|\): usize))/gm, "@inline ");
}

/** The binary that the source builds. */
export async function compileKernels(): Promise<Uint8Array> {
  let binary = new Uint8Array();
  const flags = `index.ts --outFile kernels.wasm -O3 --shrinkLevel 0 --noAssert --runtime stub
    --enable simd,relaxed-simd,threads --importMemory --sharedMemory --noExportMemory
    --initialMemory 1 --maximumMemory ${MAX_PAGES}`.split(/\s+/);
  const folder = fileURLToPath(new URL("../lib/gpu/cpu/assembly", import.meta.url));
  const { error, stderr } = await asc.main([...flags, "--baseDir", folder], {
    writeFile: (_name, contents) => void (binary = new Uint8Array(contents as Uint8Array)),
    readFile: (name, base) => Deno.readTextFile(join(base, name)).then(withInlining, () => null),
  });
  if (error) throw new Error(`Cannot compile the kernels: ${error.message}\n${stderr}`);
  return binary;
}
