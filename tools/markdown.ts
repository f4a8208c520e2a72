/** What the generated pages of the manual are made of. */

/** A Markdown table, with its cells kept as text. */
export function markdownTable(header: string[], rows: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replace(/[|*<]/g, "\\$&")).join(" | ")} |`;
  return [line(header), line(header.map(() => "---")), ...rows.map(line)].join("\n");
}

/** A page of these paragraphs, which names the task that writes it. */
export function generatedPage(task: string, parts: string[]): string {
  const notice = `<!-- Written by \`deno task ${task}\`; edit the source, not this page. -->`;
  // The formatter would pad every table, and the page would no longer be what the task writes.
  return `<!-- deno-fmt-ignore-file -->\n${[notice, ...parts].filter(Boolean).join("\n\n")}\n`;
}
