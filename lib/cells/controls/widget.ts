import type { Markup } from "../markup.ts";

/** One kind of control: what it accepts and how it looks. */
export interface Widget<T> {
  label: string;
  /** Returns the value to store, or throws a `TunebookError`. */
  accept(value: unknown): T;
  /** The value that a form field's text stands for. */
  fromPage(text: string, current: T): unknown;
  /** The form field, disabled: the page's script enables it once it has found the kernel. */
  field(value: T): Markup;
  /** The value in words. */
  text(value: T): string;
  /** The method call that does in code what the field does. */
  call(value: T): string;
  /** Whether the value is written beside the field, because the field does not show it. */
  readout?: boolean;
}
