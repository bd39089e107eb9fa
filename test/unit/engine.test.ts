import { spawnSync } from "node:child_process";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";

const built = (file: string) => new URL(`../../dist/${file}`, import.meta.url);

/** Fails if Node complains, as it does of a flag that its V8 does not know. */
function node(args: string[], env = {}) {
  const { stdout, stderr } = spawnSync(process.execPath, args, { env, encoding: "utf8" });
  expect(stderr).toBe("");
  return stdout.trim().split("\n").at(-1);
}

describe("the young generation", () => {
  // What survives a collection makes V8 grow it.
  const script = `
    import { getHeapSpaceStatistics } from "node:v8";
    import { setImmediate as nextTurn } from "node:timers/promises";
    import { tuneEngine } from "${built("cli/engine.js")}";
    tuneEngine();
    const kept = [];
    for (let turn = 0; turn < 600; turn++) {
      kept[turn % 50] = Array.from({ length: 5_000 }, (_, index) => ({ index }));
      await nextTurn();
    }
    const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    console.log(Math.round((space.space_used_size + space.space_available_size) / 2 ** 20));`;

  test("stops growing at 8 MB a half", () => {
    expect(node(["--input-type=module", "--eval", script])).toBe("8");
  });

  test("is the operator's to size", () => {
    expect(node(["--input-type=module", "--eval", script], { NODE_OPTIONS: "--max-semi-space-size=16" })).toBe("16");
  });
});

describe("the thread pool", () => {
  const script = `process.on("exit", () => console.log(process.env.UV_THREADPOOL_SIZE));
    process.argv = ["node", "mapae", "--version"];
    require(${JSON.stringify(fileURLToPath(built("bin.cjs")))});`;

  test("has a thread for each core and one more, up to Node's four", () => {
    expect(node(["--eval", script])).toBe(String({ 1: 2, 2: 3 }[availableParallelism()] ?? 4));
  });

  test("is the operator's to size", () => {
    expect(node(["--eval", script], { UV_THREADPOOL_SIZE: "9" })).toBe("9");
  });
});
