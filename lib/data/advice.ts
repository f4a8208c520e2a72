/** Advice that names options. It is written as code, in a form that commands turn into their flags. */
import { TunebookError } from "../base/errors.ts";

/** Options as they are written in code: `{ text: "a", pair: "b" }`. */
export function written(options: object): string {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return `{ ${given.map(([name, value]) => `${name}: ${JSON.stringify(value)}`).join(", ")} }`;
}

/** Data options as advice. */
export function dataAdvice(options: object): string {
  return `the data options ${written(options)}`;
}

/** The error for data that has several readings, each given as its purpose and the data options that choose it. */
export function ask(doubt: string, readings: Record<string, object>): TunebookError {
  const ways = Object.entries(readings).map(([purpose, options]) => `${purpose}, use ${dataAdvice(options)}`);
  return new TunebookError(`${doubt}: ${ways.join("; ")}`);
}
