import "../reactive/guest.ts";

export { type Button, button, checkbox, select, type SelectOptions } from "./choices.ts";
export { numberInput, type NumberOptions, slider, type SliderOptions } from "./numbers.ts";
