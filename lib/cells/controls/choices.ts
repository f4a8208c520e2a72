import { TunebookError, unknownName } from "../../base/errors.ts";
import { checkKeys } from "../../base/options.ts";
import { html } from "../markup.ts";
import { Input } from "../reactive/input.ts";
import { defineControl } from "./control.ts";

/** The settings of a menu. */
export interface SelectOptions<T> {
  /** The values to choose from. */
  options: readonly T[];
  /** The first value; by default the first option. */
  value?: NoInfer<T>;
  /** The text beside the control; by default its name. */
  label?: string;
}

/** A menu of strings, numbers or booleans. */
export function select<const T extends string | number | boolean>(
  name: string,
  settings: SelectOptions<T>,
): Input<T> {
  const control = JSON.stringify(name);
  if (!Array.isArray(settings?.options) || settings.options.length === 0) {
    throw new TunebookError(
      `Menu ${control} needs something to choose from: give it { options: ["a", "b"] }`,
    );
  }
  checkKeys("select option", settings, ["options", "value", "label"]);
  const options: T[] = [...settings.options];
  if (options.some((option) => Object(option) === option)) {
    throw new TunebookError(`Menu ${control} takes strings, numbers or booleans: look objects up in a cell`);
  }
  return defineControl(() => new Input<T>(name), {
    label: settings.label ?? name,
    accept: (value): T => {
      if (options.includes(value as T)) return value as T;
      if (typeof value === "string" && options.every((option) => typeof option === "string")) {
        throw unknownName(`value of ${control},`, value, options as string[]);
      }
      throw new TunebookError(
        `Control ${control} takes one of ${JSON.stringify(options)}, not ${Deno.inspect(value)}`,
      );
    },
    text: String,
    call: (current) => `set(${JSON.stringify(current)})`,
    fromPage: (text) => options[Number(text)],
    field: (current) => {
      const rows = options.map((option, index) =>
        html`<option value="${index}" ${option === current && "selected"}>${String(option)}</option>`
      );
      return html`<select disabled>${rows}</select>`;
    },
  }, settings.value ?? options[0]);
}

/** A box to tick; clear by default. */
export function checkbox(name: string, options: { value?: boolean; label?: string } = {}): Input<boolean> {
  checkKeys("checkbox option", options, ["value", "label"]);
  return defineControl(() => new Input<boolean>(name), {
    label: options.label ?? name,
    accept: (value): boolean => {
      if (typeof value === "boolean") return value;
      throw new TunebookError(
        `Control ${JSON.stringify(name)} takes true or false, not ${Deno.inspect(value)}`,
      );
    },
    text: String,
    call: (current) => `set(${!current})`,
    fromPage: (text) => text === "true",
    field: (current) => html`<input type="checkbox" ${current && "checked"} disabled>`,
  }, options.value ?? false);
}

/**
 * An input that counts its clicks.
 *
 * @internal
 */
export class Button extends Input<number> {
  /** Does what a click does. */
  click(): Promise<void> {
    return this.set(this.value + 1);
  }
}

/** A button. Its value is the number of clicks, so each click recomputes its dependents. */
export function button(name: string, options: { label?: string } = {}): Button {
  checkKeys("button option", options, ["label"]);
  return defineControl<number, Button>(() => new Button(name), {
    label: name,
    accept: (value): number => {
      if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
      throw new TunebookError(`Button ${JSON.stringify(name)} counts clicks: call click() on it`);
    },
    text: (clicks) => `${clicks} ${clicks === 1 ? "click" : "clicks"}`,
    call: () => "click()",
    fromPage: (_, clicks) => clicks + 1,
    field: () => html`<button type="button" disabled>${options.label ?? name}</button>`,
  }, 0);
}
