type Print = (text: string, level: number) => void;
type Methods = Record<string, (...values: unknown[]) => void>;

const PRINTING = ["log", "info", "debug", "warn", "error", "table", "dir", "trace", "assert"];

/**
 * Sends what `console` prints to `target()`, whenever that gives a function. Deno sends it to whichever request came
 * last, which need not be the cell that printed it. Levels above 1 are warnings and errors.
 */
export function redirectConsole(target: () => Print | undefined): void {
  const internal = Reflect.get(Deno, Reflect.get(Deno, "internal"));
  const Console: (new (print: Print) => Methods) | undefined = internal?.Console;
  if (!Console) return;
  const redirected = new Console((text, level) => target()?.(text, level));
  const methods = console as unknown as Methods;
  for (const name of PRINTING) {
    const usual = methods[name];
    methods[name] = (...values) => target() ? redirected[name](...values) : usual(...values);
  }
}
