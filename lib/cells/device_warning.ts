/** What users are told of the backend: on standard error, and each thing once. */
import { currentDevice, listenToAuto } from "../gpu/backend.ts";

const told = new Set<string>();

function tell(text: string | undefined): void {
  if (text === undefined || told.has(text)) return;
  told.add(text);
  console.warn(text);
}

listenToAuto(tell);

/** Says why the backend in use is slower than it could be. */
export function warnOfDevice(): void {
  tell(currentDevice()?.warning);
}
