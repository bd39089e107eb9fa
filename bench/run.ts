import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism, cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { runSql, startPostgres } from "../test/support/postgres.ts";
import { compare } from "./comparison.ts";
import { compareSizes } from "./scale.ts";
import { WORKLOADS } from "./workloads.ts";

function positive(text: string): number {
  if (Number(text) > 0 && Number(text) <= 1_000) return Number(text);
  throw new InvalidArgumentError("It must be above 0, and 1000 at most.");
}

const choice = (flags: string, description: string, values: string[]) =>
  new Option(flags, description).choices(values).default(values);

const options = new Command("npm run bench --")
  .description("Runs Mapae and oidc-provider side by side on loopback.")
  .addOption(choice("--stores <names...>", "Mapae's stores", ["sqlite", "postgresql"]))
  .addOption(
    choice("--parts <names...>", "against the peer, and against itself with ten times the data", ["peer", "scale"]),
  )
  .addOption(choice("--workloads <names...>", "the workloads", Object.keys(WORKLOADS)))
  .option("--clients <counts>", "clients at once, with commas", (text) => text.split(",").map(positive), [1, 32, 256])
  .option("--seconds <number>", "the length of the shortest rounds", positive, 0.5)
  .option("--rounds <number>", "rounds of each measurement", positive, 9)
  .parse()
  .opts();

const folder = mkdtempSync(join(tmpdir(), "mapae-bench-"));
process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
process.once("SIGINT", () => process.exit(130));
const plan = { ...options, folder };
let databases = 0;

const peerVersion = createRequire(import.meta.url)("oidc-provider/package.json").version;
console.log(
  `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}, oidc-provider ${peerVersion}.`,
);
console.log(`Medians of ${plan.rounds} rounds of ${plan.seconds} s or more. A ratio is followed by its quartiles.`);

if (options.stores.includes("sqlite")) {
  const createDatabase = async () => `file:${join(folder, `${++databases}.db`)}`;
  if (options.parts.includes("peer"))
    await compare("Mapae on SQLite, the peer in memory", await createDatabase(), undefined, plan);
  if (options.parts.includes("scale")) await compareSizes("Ten times the data, on SQLite", createDatabase, plan);
}

if (options.stores.includes("postgresql")) {
  const postgres = await startPostgres();
  const createDatabase = async () => {
    await runSql(postgres.url, `CREATE DATABASE bench${++databases}`);
    return new URL(`/bench${databases}`, postgres.url).href;
  };
  try {
    const version = (await runSql(postgres.url, "SHOW server_version")).rows[0].server_version.split(" ")[0];
    if (options.parts.includes("peer"))
      await compare(`Both on PostgreSQL ${version}`, await createDatabase(), await createDatabase(), plan);
    if (options.parts.includes("scale")) await compareSizes("Ten times the data, on PostgreSQL", createDatabase, plan);
  } finally {
    await postgres.stop();
  }
}
