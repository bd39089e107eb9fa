import { afterAll, describe, expect, test } from "vitest";
import { randomSecret } from "../../src/protocol/secrets.ts";
import { openDatabase } from "../../src/store/open.ts";
import { createDatabase } from "../support/database.ts";
import { sql } from "../support/direct-sql.ts";

const { url, drop } = await createDatabase();
const database = await openDatabase(url);
const { rows } = database;
afterAll(() => database.close().then(drop));

const newCounter = (attempts = 1) => ({ key: randomSecret(), attempts, lockedUntil: 0, expiresAt: Date.now() });
const find = ({ key }) => rows.find("Throttle", "key", key);

describe("calls that arrive together", () => {
  test("each find their own row, as it was written", async () => {
    const odd = { ...newCounter(), key: `NULL, {"a\\b"} '김' 🐎`, expiresAt: Number.MAX_SAFE_INTEGER };
    const [first, missing, last] = [newCounter(1), newCounter(2), newCounter(3)];
    await Promise.all([first, odd, last].map((row) => rows.insert("Throttle", row)));
    expect(await Promise.all([last, missing, odd, first, last].map(find))).toEqual([last, undefined, odd, first, last]);
  });

  test("give a key to the first that claims it", async () => {
    const [taken, contested, free] = [newCounter(), newCounter(), newCounter()];
    await rows.insert("Throttle", taken);
    const claims = [{ ...taken, attempts: 9 }, contested, { ...contested, attempts: 9 }, free];
    const won = await Promise.all(claims.map((row) => rows.claim("Throttle", "key", row)));
    expect(won).toEqual([false, true, false, true]);
    expect(await Promise.all([taken, contested, free].map(find))).toEqual([taken, contested, free]);
  });

  test("remove a row once", async () => {
    const [twice, missing, once, kept] = Array.from({ length: 4 }, () => newCounter());
    await Promise.all([twice, once, kept].map((row) => rows.insert("Throttle", row)));
    const won = await Promise.all([twice, missing, twice, once].map(({ key }) => rows.remove("Throttle", "key", key)));
    expect(won).toEqual([true, false, false, true]);
    expect(await Promise.all([twice, once, kept].map(find))).toEqual([undefined, undefined, kept]);
  });

  test("are not failed by an insert that conflicts", async () => {
    const [before, taken, after] = Array.from({ length: 3 }, () => newCounter());
    await rows.insert("Throttle", taken);
    const results = await Promise.allSettled([before, taken, after].map((row) => rows.insert("Throttle", row)));
    expect(results).toMatchObject([{ status: "fulfilled" }, { reason: { conflict: true } }, { status: "fulfilled" }]);
    expect(await Promise.all([before, after].map(find))).toEqual([before, after]);
  });
});

test("prepared statements outlive a column that a newer node adds", async () => {
  const use = async () => {
    const row = { hash: randomSecret(), expiresAt: Date.now() };
    expect(await rows.claim("SeenJwt", "hash", row)).toBe(true);
    return rows.find("SeenJwt", "hash", row.hash);
  };
  await use();
  await sql(url, `ALTER TABLE "SeenJwt" ADD COLUMN added TEXT NOT NULL DEFAULT 'by default'`);
  expect(await use()).toMatchObject({ added: "by default" });
});
