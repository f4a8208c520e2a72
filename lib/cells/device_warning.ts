import { currentDevice } from "../gpu/backend.ts";

const told = new Set<string>();

/** Says on standard error, once, why the backend in use is slower than it could be. */
export function warnOfDevice(): void {
  const warning = currentDevice()?.warning;
  if (warning === undefined || told.has(warning)) return;
  told.add(warning);
  console.warn(warning);
}
