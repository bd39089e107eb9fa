import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { root } from "../../scripts/workspace.mjs";

test.each(["sqlite", "postgresql"])("Prisma's client for %s lets go of its query compiler's text", (dialect) => {
  const code = readFileSync(join(root, "src/store/generated", dialect, "internal/class.ts"), "utf8");
  expect(code).toContain("delete require.cache[");
  expect(code).not.toContain("wasm-base64.mjs");
});
