// `prisma db seed` runs this: `mapae seed` on MAPAE_SEED, or else on the example seed.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { compile, generate, root } from "./workspace.mjs";

generate();
compile();

const { loadVariables } = await import("../dist/config.js");
const file = loadVariables().text("MAPAE_SEED") ?? join(root, "examples/seed.yaml");
const args = [join(root, "dist/bin.cjs"), "seed", file, ...process.argv.slice(2)];
process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
