/**
 * A method or claim that a cell defines is used by its name, in a string. Such a name stands in the graph beside the
 * variables, so that a training is marked stale when its method is defined anew.
 */
import type * as Syntax from "@babel/types";

const PREFIX = "named ";
const NAME_FIELDS: Record<string, string> = { defineMethod: "name", defineClaim: "id" };

export const isVariable = (name: string): boolean => !name.startsWith(PREFIX);

/** A name as the user wrote it. */
export const plainName = (name: string): string => isVariable(name) ? name : name.slice(PREFIX.length);

/** The name that a call to `defineMethod` or `defineClaim` registers. */
export function registeredBy({ callee, arguments: [definition] }: Syntax.CallExpression): string | undefined {
  const called = callee.type === "MemberExpression" ? callee.property : callee;
  if (called.type !== "Identifier" || definition?.type !== "ObjectExpression") return undefined;
  for (const field of definition.properties) {
    if (field.type !== "ObjectProperty" || field.key.type !== "Identifier") continue;
    if (field.key.name === NAME_FIELDS[called.name] && field.value.type === "StringLiteral") {
      return PREFIX + field.value.value;
    }
  }
}

/** The registered names that a string may stand for, as "mine+lora" does for "mine". */
export function mentionedIn(text: string): string[] {
  return /^[\w+./-]{1,100}$/.test(text) ? text.split("+").map((part) => PREFIX + part) : [];
}
