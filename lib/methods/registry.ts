/** The one door by which a method gets its name, whether it is built in or defined by a user. */
import { TunebookError } from "../base/errors.ts";
import { checked } from "../base/options.ts";
import type { Entry } from "./core/entry.ts";

/**
 * Rows by name.
 *
 * @internal
 */
export type Rows = Readonly<Record<string, Entry>>;

const PARTS = ["trains", "gradient", "step", "schedule", "plugIn"] as const;

/** The methods that can be named. */
export class Registry {
  #rows: Rows = {};

  /** The rows as they stand. A later definition does not change the result. */
  get rows(): Rows {
    return this.#rows;
  }

  /** Adds a row, or replaces a user's. If it is refused, or `alsoCheck` throws, the earlier one stays. */
  add(name: string, entry: Entry, alsoCheck?: () => void): void {
    const refuse = (why: string): never => {
      throw new TunebookError(`Cannot define the method ${JSON.stringify(name)}: ${why}`);
    };
    if (!/^[A-Za-z][\w-]*$/.test(name) || name in Object.prototype) {
      refuse('name it with letters, digits, "-" and "_", starting with a letter');
    }
    if (this.#rows[name] && this.#rows[name].version === undefined) {
      refuse(`that one is built in; choose another name, such as "my-${name}"`);
    }
    const parts = PARTS.flatMap((part) => entry[part] ?? []);
    if (parts.length === 0) refuse('give it at least one of "trains", "adapter", "gradient" and "step"');
    for (const [key, option] of parts.flatMap(({ options }) => Object.entries(options))) {
      checked(key, option, option.default, "default of");
    }
    alsoCheck?.();
    this.#rows = { ...this.#rows, [name]: entry };
  }
}
