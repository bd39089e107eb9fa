// Finds drift by applying the migrations to one real database and the schema to another, and comparing the two.
import { randomBytes } from "node:crypto";
import Database from "better-sqlite3";
import { runSql } from "../../test/support/postgres.ts";
import type { Dialect } from "./dialects.ts";
import { sqlFor } from "./engine.ts";

// One row for each column, index, constraint and table option. Column order is left out: an added column comes last.
const SQLITE_CATALOGUE = `
  SELECT concat_ws(' ', 'column', t.name || '.' || c.name, c.type, iif(c."notnull", 'NOT NULL', NULL),
                   'DEFAULT ' || c.dflt_value, iif(c.pk, 'KEY ' || c.pk, NULL))
    FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'
  UNION ALL
  SELECT concat_ws(' ', 'table', name, 'WITHOUT ROWID') FROM pragma_table_list WHERE wr
  UNION ALL
  SELECT sql FROM sqlite_schema WHERE type = 'index' AND sql IS NOT NULL
  UNION ALL
  SELECT concat_ws(' ', 'foreign key', t.name || '.' || k."from", 'REFERENCES', k."table" || '.' || k."to",
                   'ON UPDATE', k.on_update, 'ON DELETE', k.on_delete)
    FROM sqlite_schema t, pragma_foreign_key_list(t.name) k WHERE t.type = 'table'`;

const POSTGRESQL_CATALOGUE = `
  SELECT concat_ws(' ', 'column', table_name || '.' || column_name, udt_name, character_maximum_length,
                   CASE is_nullable WHEN 'NO' THEN 'NOT NULL' END, 'DEFAULT ' || column_default) AS fact
    FROM information_schema.columns WHERE table_schema = 'public'
  UNION ALL
  SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
  UNION ALL
  SELECT concat_ws(' ', 'constraint', conname, 'ON', conrelid::regclass, pg_get_constraintdef(oid))
    FROM pg_constraint WHERE connamespace = 'public'::regnamespace AND contype <> 'n'`;

/** What differs between the database that `migrations` build and the one that `schema` describes. */
export async function findDrift(
  schema: string,
  migrations: string[],
  dialect: Dialect,
  postgresUrl: string,
): Promise<string[]> {
  const describe = async (scripts: string[]): Promise<string[]> =>
    dialect === "sqlite" ? describeSqlite(scripts) : describePostgres(scripts, postgresUrl);
  const wanted = await describe([await sqlFor({ to: schema }, dialect, postgresUrl)]);
  const built = await describe(migrations);
  return [
    ...wanted.filter((fact) => !built.includes(fact)).map((fact) => `${dialect}: only in the schema: ${fact}`),
    ...built.filter((fact) => !wanted.includes(fact)).map((fact) => `${dialect}: only in the migrations: ${fact}`),
  ];
}

function describeSqlite(scripts: string[]): string[] {
  const database = new Database(":memory:");
  for (const script of scripts) database.exec(script);
  const facts = database.prepare<[], string>(SQLITE_CATALOGUE).pluck().all();
  database.close();
  return facts;
}

/** Applies the scripts as a role that may create tables and nothing more. */
async function describePostgres(scripts: string[], superuserUrl: string): Promise<string[]> {
  const name = `drift_${randomBytes(8).toString("hex")}`;
  await runSql(superuserUrl, `CREATE ROLE ${name}`);
  await runSql(superuserUrl, `CREATE DATABASE ${name}`);
  const url = new URL(name, superuserUrl).href;
  await runSql(url, `GRANT CREATE ON SCHEMA public TO ${name}`);
  for (const script of scripts) await runSql(url, `SET ROLE ${name}; ${script}`);
  return (await runSql(url, POSTGRESQL_CATALOGUE)).rows.map((row) => row.fact);
}
