import { cpuUsage } from "node:process";

/** The processor time used so far, summed over threads. Other work on the machine hardly changes it. */
export function processorSeconds(): number {
  const { user, system } = cpuUsage();
  return (user + system) / 1e6;
}
