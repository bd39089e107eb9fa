import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { root } from "../../scripts/workspace.mjs";

test.skipIf(process.platform === "win32")("the compiled command is executable", () => {
  expect(statSync(join(root, "dist/bin.cjs")).mode & 0o777).toBe(0o755);
});
