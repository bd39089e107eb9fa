import argon2 from "argon2";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { hashPassword, isPasswordHash, verifyPassword } from "../../src/accounts/password-hashing.ts";
import { PASSWORD } from "../support/person.ts";

const hash = await hashPassword(PASSWORD);
const costOf = (phc: string) => phc.split("$")[3].split(",").sort();
const withCost = (cost: string) => hash.split("$").with(3, cost).join("$");

describe("a password hash", () => {
  test("is salted argon2id, with 19 MiB and two passes", async () => {
    expect(hash).toMatch(/^\$argon2id\$v=19\$/);
    expect(costOf(hash)).toEqual(["m=19456", "p=1", "t=2"]);
    expect(await hashPassword(PASSWORD)).not.toBe(hash);
  });

  test("is computed at the same cost for an account that does not exist", async () => {
    const verify = vi.spyOn(argon2, "verify");
    onTestFinished(() => verify.mockRestore());
    expect(await verifyPassword(undefined, PASSWORD)).toBe(false);
    expect(verify.mock.calls.map(([decoy]) => costOf(decoy))).toEqual([costOf(hash)]);
  });

  test.each(["m=65536,t=3,p=4", "m=8,p=1,t=1"])("can be imported with the cost %s", async (cost) => {
    expect(isPasswordHash(withCost(cost))).toBe(true);
    expect(await verifyPassword(withCost(cost), PASSWORD)).toBe(false);
  });

  test.each([
    ...["m=19456,m=19456,m=19456", "m=19456t=2p=1", "m=19456,t=0,p=1", "m=15,t=2,p=2"],
    ...["m=9999999,t=2,p=1", "m=19456,t=9999999,p=1", "m=19456,t=2,p=999"],
  ])("cannot be imported with the cost %s, which would fail or stall each sign-in", (cost) => {
    expect(isPasswordHash(withCost(cost))).toBe(false);
  });
});
