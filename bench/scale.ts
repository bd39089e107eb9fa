import { type Contender, medianOf } from "./load.ts";
import { installMapae } from "./mapae.ts";
import { percent, table, whole } from "./report.ts";
import { type Plan, race, ratioOf, warmUp } from "./turns.ts";

const USERS = [10_000, 100_000];
const TOKENS_EACH = 10;

/** Those that add the fewest rows come first, so that the sizes stay near their names. */
const ORDER = ["introspection", "userinfo", "refresh", "sso-login", "client-credentials"] as const;

/** Mapae against itself with ten times the data. The workloads draw on users from all over the table. */
export async function compareSizes(title: string, createDatabase: () => Promise<string>, plan: Plan): Promise<void> {
  const contenders: Contender[] = [];
  try {
    for (const users of USERS) {
      const { population, start } = await installMapae(await createDatabase(), plan.folder, users, TOKENS_EACH);
      contenders.push({
        population: { ...population, refreshTokens: sample(population.refreshTokens) },
        server: await start(),
      });
    }
    const sizes = USERS.map((users) => `${whole(users * TOKENS_EACH)} tokens /s`);
    const row = table(title, ["Workload, 32 clients", ...sizes, "Kept"]);
    for (const name of ORDER.filter((workload) => plan.workloads.includes(workload))) {
      await warmUp(contenders, name);
      const [small, large] = await race(contenders, name, 32, plan);
      row(name, whole(medianOf(small).perSecond), whole(medianOf(large).perSecond), ratioOf(large, small, percent));
    }
  } finally {
    await Promise.all(contenders.map(({ server }) => server.stop()));
  }
}

/** The same number from either size, spread over all users, so that the queue costs the load the same. */
function sample(tokens: string[]): string[] {
  return tokens.filter((_, index) => index % (tokens.length / USERS[0]) === 0);
}
