/** What a cell's source defines, reads and calls, from Babel's syntax tree and scopes. */
import { parse, type ParserPlugin } from "@babel/parser";
import traverse, { type NodePath } from "@babel/traverse";
import type * as Syntax from "@babel/types";
import { mentionedIn, registeredBy } from "./registered.ts";

/** Where an imported name comes from. `name` is "*" for a whole module. */
export interface Origin {
  module: string;
  name: string;
}

/** A name that code mentions, as `name` or `name.member`, or a method that it calls, as `.member`. */
export type Use = string;

export interface Source {
  /** The names that it declares at the top level. */
  declares: Set<string>;
  /** The names from elsewhere to which it assigns. */
  assigns: Set<string>;
  /** The names from elsewhere that it mentions. */
  reads: Set<string>;
  /** Those that it mentions outside every function, so that it throws if one is missing. */
  needs: Set<string>;
  imports: Map<string, Origin>;
  /** What running the cell uses. */
  uses: Set<Use>;
  /** What each function, class or object of methods that it declares would use if it were called. */
  usesWithin: Map<string, Set<Use>>;
  /** The words of its `// tunebook: word` comments. */
  marks: string[];
  /** The code to run: the cell's own, with each top-level `await` made one that Stop can end. */
  runnable: string;
  /** Whether V8 can run that once its types are gone: it has no imports, exports, decorators or JSX. */
  isScript: boolean;
}

const STOPPABLE = ' globalThis[Symbol.for("tunebook.host")].stoppable((';

const NOT_A_SCRIPT = /^(Import|Export|JSX|Decorator|TSImportEquals)/;

/** Expressions that hold a function without calling it. */
const HOLDS = /^(Object|Array|Class|TSAs|TSSatisfies|TSNonNull|Parenthesized|Conditional|Logical)/;

/** TypeScript's nodes that have a meaning when the code runs. All others are types. */
const RUNS =
  /^TS(AsExpression|SatisfiesExpression|NonNullExpression|TypeAssertion|InstantiationExpression|Enum|Module|ParameterProperty|ImportEquals)/;

/** As Deno does: an object before a block, and JSX before a cast in angle brackets. */
function parseCell(code: string): { file: Syntax.File; text: string } {
  const texts = /^\s*\{/.test(code) && !/;\s*$/.test(code) ? [`(${code})`, code] : [code];
  const shared: ParserPlugin[] = ["typescript", "decorators"];
  let failure: unknown;
  for (const text of texts) {
    for (const plugins of [[...shared, "jsx" as const], shared]) {
      try {
        return {
          text,
          file: parse(text, {
            sourceType: "module",
            allowUndeclaredExports: true,
            errorRecovery: true,
            plugins,
          }),
        };
      } catch (error) {
        failure = error;
      }
    }
  }
  throw failure;
}

const nameOf = (key: Syntax.Node, computed = false): string | undefined =>
  key.type === "StringLiteral" ? key.value : key.type === "Identifier" && !computed ? key.name : undefined;

/** The member that `path` is the object of, as `b` in `a.b`. */
function memberAfter({ parent, node }: NodePath): string | undefined {
  const isMember = parent.type === "MemberExpression" || parent.type === "OptionalMemberExpression";
  return isMember && parent.object === node ? nameOf(parent.property, parent.computed) : undefined;
}

/** The top-level name whose value holds `path` for later, as `f` does in `const f = () => path`. */
function holderOf(path: NodePath): string | undefined {
  const outermost = path.getAncestry().findLast((step) =>
    step.isFunction() ||
    (step.key === "value" && /^Class.*Property$/.test(step.parent.type) &&
      !(step.parent as Syntax.ClassProperty).static)
  );
  for (let step: NodePath | null = outermost ?? null; step; step = step.parentPath) {
    if (step.isFunctionDeclaration() || step.isClassDeclaration() || step.isVariableDeclarator()) {
      const { id } = step.node;
      return id?.type === "Identifier" && isTopLevel(step, id.name) ? id.name : undefined;
    }
    if (step !== outermost && !HOLDS.test(step.type)) return undefined;
  }
}

function isTopLevel(path: NodePath, name: string): boolean {
  return path.parentPath?.scope.getBinding(name)?.scope.path.isProgram() ?? false;
}

/** Babel's scopes leave out enums and namespaces. */
function declaresEnum(path: NodePath, name: string): boolean {
  return path.getAncestry().some(({ node }) =>
    node.type === "TSEnumBody"
      ? node.members.some(({ id }) => nameOf(id) === name)
      : node.type === "BlockStatement" &&
        node.body.some((item) => item.type === "TSEnumDeclaration" && item.id.name === name)
  );
}

function noteImport(
  source: Source,
  { specifiers, source: from, importKind }: Syntax.ImportDeclaration,
): void {
  for (const specifier of importKind === "type" ? [] : specifiers) {
    if (specifier.type === "ImportSpecifier" && specifier.importKind === "type") continue;
    const whole = specifier.type === "ImportNamespaceSpecifier" ? "*" : "default";
    const name = specifier.type === "ImportSpecifier" ? nameOf(specifier.imported)! : whole;
    source.imports.set(specifier.local.name, { module: from.value, name });
    source.declares.add(specifier.local.name);
  }
}

/** `const { a } = await import("m")` and `const m = await import("m")`. */
function noteDynamicImport(source: Source, { id, init }: Syntax.VariableDeclarator): void {
  const call = init?.type === "AwaitExpression" ? init.argument : undefined;
  if (call?.type !== "ImportExpression" || call.source.type !== "StringLiteral") return;
  const module = call.source.value;
  if (id.type === "Identifier") source.imports.set(id.name, { module, name: "*" });
  for (const part of id.type === "ObjectPattern" ? id.properties : []) {
    if (part.type !== "ObjectProperty" || part.value.type !== "Identifier") continue;
    const name = nameOf(part.key, part.computed);
    if (name) source.imports.set(part.value.name, { module, name });
  }
}

function usesOf(source: Source, holder: string | undefined): Set<Use> {
  if (holder === undefined) return source.uses;
  return source.usesWithin.get(holder) ?? source.usesWithin.set(holder, new Set()).get(holder)!;
}

function noteMention(source: Source, path: NodePath, name: string, assigned = false): void {
  if (name === "arguments" || declaresEnum(path, name)) return;
  if (path.scope.getBinding(name)?.scope.path.isProgram() === false) return;
  const holder = holderOf(path);
  const member = memberAfter(path);
  const use = member ? `${name}.${member}` : name;
  // After `const a = b` or `const a = new B()`, using a may run b's code.
  const made = path.parentPath!.isNewExpression() && path.key === "callee";
  const value = made || member ? path.parentPath! : path;
  const alias = value.key === "init" ? nameOf((value.parent as Syntax.VariableDeclarator).id) : undefined;
  if (alias && isTopLevel(value.parentPath!, alias)) usesOf(source, alias).add(use);
  usesOf(source, holder).add(use);
  source.reads.add(name);
  if (assigned && holder === undefined) source.assigns.add(name);
  const guarded = path.findParent((step) => step.isFunction() || step.isClass() || step.isTryStatement());
  if (!guarded && !path.parentPath!.isUnaryExpression({ operator: "typeof" })) source.needs.add(name);
}

function visit(source: Source, path: NodePath): void {
  const { node } = path;
  const isType = node.type.startsWith("TS") && !RUNS.test(node.type);
  if (isType || ("declare" in node && node.declare) || ("exportKind" in node && node.exportKind === "type")) {
    return path.skip();
  }
  if (NOT_A_SCRIPT.test(node.type)) source.isScript = false;
  if (node.type === "ImportDeclaration") {
    noteImport(source, node);
    return path.skip();
  }
  if (
    node.type === "VariableDeclarator" || node.type === "FunctionDeclaration" ||
    node.type === "ClassDeclaration"
  ) {
    const names = Object.keys(path.getOuterBindingIdentifiers()).filter((name) => isTopLevel(path, name));
    for (const name of names) source.declares.add(name);
    if (node.type === "VariableDeclarator" && names.length > 0) noteDynamicImport(source, node);
  } else if (node.type === "TSEnumDeclaration" || node.type === "TSModuleDeclaration") {
    const statement = path.parentPath!.isExportNamedDeclaration() ? path.parentPath! : path;
    const name = nameOf(node.id);
    if (name && statement.parentPath!.isProgram()) source.declares.add(name);
  } else if (
    node.type === "AssignmentExpression" || node.type === "UpdateExpression" || path.isForXStatement()
  ) {
    let target = path.get(node.type === "UpdateExpression" ? "argument" : "left") as NodePath;
    while (target.type.startsWith("TS")) target = target.get("expression") as NodePath;
    if (target.isVariableDeclaration()) return;
    for (const name of Object.keys(target.getBindingIdentifiers())) noteMention(source, path, name, true);
  } else if (node.type === "CallExpression" || node.type === "OptionalCallExpression") {
    const { callee } = node;
    const method = "property" in callee && "computed" in callee && nameOf(callee.property, callee.computed);
    if (method) usesOf(source, holderOf(path)).add(`.${method}`);
    const registered = node.type === "CallExpression" && !path.getFunctionParent() && registeredBy(node);
    if (registered) source.declares.add(registered);
  } else if (node.type === "StringLiteral") {
    for (const name of mentionedIn(node.value)) source.reads.add(name);
  } else if ((node.type === "Identifier" || node.type === "JSXIdentifier") && path.isReferencedIdentifier()) {
    noteMention(source, path, node.name);
  }
}

/** Wraps what is awaited. Nothing else can end an `await`: force would leave Deno's kernel waiting for ever. */
function stoppable(text: string, awaited: Syntax.Node[]): string {
  const insertions = awaited.flatMap((
    { start, end },
  ): [number, string][] => [[start!, STOPPABLE], [end!, "))"]]);
  return insertions.sort(([a], [b]) => b - a)
    .reduce((code, [at, inserted]) => code.slice(0, at) + inserted + code.slice(at), text);
}

export function emptySource(runnable = ""): Source {
  return {
    runnable,
    isScript: false,
    declares: new Set(),
    assigns: new Set(),
    reads: new Set(),
    needs: new Set(),
    imports: new Map(),
    uses: new Set(),
    usesWithin: new Map(),
    marks: [],
  };
}

/** Throws if the code cannot be parsed. */
export function analyse(code: string): Source {
  const { file, text } = parseCell(code);
  const source: Source = { ...emptySource(), isScript: true };
  const awaited: Syntax.Node[] = [];
  traverse(file, {
    enter: (path) => visit(source, path),
    AwaitExpression(path) {
      // Deno installs the package of an `import()` beforehand, but does not look for one inside another call.
      const { argument } = path.node;
      if (!path.getFunctionParent() && argument.type !== "ImportExpression") awaited.push(argument);
    },
  });
  source.runnable = awaited.length > 0 ? stoppable(text, awaited) : text;
  for (const names of [source.reads, source.needs, source.assigns]) {
    for (const name of source.declares) names.delete(name);
  }
  source.marks = (file.comments ?? []).flatMap(({ value }) =>
    /^\s*tunebook:\s*(\S+)/i.exec(value)?.[1] ?? []
  );
  return source;
}
