/** Prints Markdown, a row as soon as it is known. */
export function table(title: string, columns: string[]): (...cells: string[]) => void {
  const print = (cells: string[]) => console.log(`| ${cells.join(" | ")} |`);
  console.log(`\n## ${title}\n`);
  print(columns);
  print(columns.map((_, index) => (index === 0 ? "---" : "---:")));
  return (...cells) => print(cells);
}

export function whole(value: number): string {
  return Number.isFinite(value) ? Math.round(value).toLocaleString("en") : "n/a";
}

export function milliseconds(value: number): string {
  return value < 100 ? value.toFixed(value < 10 ? 2 : 1) : whole(value);
}

export function times(ratio: number): string {
  return `${ratio.toFixed(2)}x`;
}

export function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}
