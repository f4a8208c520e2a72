/** Gives the layers below, which never draw, their look in a notebook and in a terminal. */
import { Model } from "../models/model.ts";
import { Review } from "../train/review.ts";
import { Run } from "../train/run.ts";
import type { Displayable } from "./charts/mod.ts";
import { modelView, runView } from "./views/mod.ts";
import { reviewView } from "./views/review.ts";

/** Makes `target`, or every instance if it is a prototype, display as `view` of itself. Its data is unchanged. */
export function shownAs<T extends object>(target: T, view: (value: T) => Displayable): T {
  const method = (render: (view: Displayable) => unknown): PropertyDescriptor => ({
    configurable: true,
    value(this: T): unknown {
      return render(view(this));
    },
  });
  return Object.defineProperties(target, {
    [Symbol.for("Jupyter.display")]: method((view) => view.bundle()),
    [Symbol.for("Deno.customInspect")]: method(String),
  });
}

shownAs(Run.prototype, runView);
shownAs(Review.prototype, reviewView);
shownAs(Model.prototype, modelView);
