import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { ISSUE } from "../../src/store/fast/postgresql.ts";
import { PLAN_BY_KEY } from "../../src/store/fast/postgresql-statements.ts";
import { openDatabase } from "../../src/store/open.ts";
import { createDatabase } from "../support/database.ts";

test("a plan that PostgreSQL makes on empty tables still finds the token to spend by its key", async () => {
  const { url, drop } = await createDatabase("postgresql");
  await (await openDatabase(url)).close();
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end().then(drop));

  await client.query(`ANALYZE "Token"; ${PLAN_BY_KEY}; PREPARE issue AS ${ISSUE}`);
  const { rows } = await client.query("EXPLAIN EXECUTE issue('{}', '{}', '{}', '[]', '{}', '[]', '{}')");
  const plan = rows.map((row) => row["QUERY PLAN"]).join("\n");
  expect(plan).toContain(`Index Cond: ("expiresAt" = ANY ($1))`);
  expect(plan).not.toMatch(/Join|Seq Scan/);
});
