/** V8's inspector, which alone can list and declare the top-level variables of a notebook. */
import { Session } from "node:inspector";

let session: Session | undefined;

/** Calls a method of the inspector's protocol. */
export function inspect<Result>(method: string, parameters: object = {}): Promise<Result> {
  return new Promise((resolve, reject) => {
    // Cells run inside a call to the inspector, and Deno panics on a second call within the first. A timer is outside.
    setTimeout(() => {
      try {
        if (!session) (session = new Session()).connect();
        session.post(
          method,
          parameters,
          (error, result) => error ? reject(error) : resolve(result as Result),
        );
      } catch (error) {
        reject(error);
      }
    });
  });
}

/** The value of a top-level variable, or `undefined` if it has none. `name` must be an identifier. */
export function variableValue(name: string): unknown {
  try {
    return (0, eval)(name);
  } catch {
    return undefined;
  }
}

/** The name of the node that a value is the handle of, if it is one. */
export function nodeNameOf(value: unknown): string | undefined {
  try {
    const name = Object(value)[Symbol.for("tunebook.node")];
    return typeof name === "string" ? name : undefined;
  } catch {
    return undefined; // A proxy may throw.
  }
}
