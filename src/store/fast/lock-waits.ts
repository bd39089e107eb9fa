import { setTimeout as delay } from "node:timers/promises";
import { StoreError } from "../errors.ts";
import { batched } from "./batch.ts";

/** A command's transaction can hold a row for seconds. A statement that waited would hold up all behind it. */
export const GIVE_UP_ON_LOCKS = "SET lock_timeout = '50ms'";
const PAUSE_MS = 100;
const PATIENCE_MS = 5_000;

/** Tries work again while PostgreSQL refuses it for a lock. It holds no connection between tries. */
export async function patiently<T>(work: () => Promise<T>, until = performance.now() + PATIENCE_MS): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!isLocked(error) || performance.now() >= until) throw error;
    await delay(PAUSE_MS);
    return patiently(work, until);
  }
}

/** As `batched`, but the items of a batch that meets a lock leave the line, and each waits alone. */
export function batchedAroundLocks<Item, Result>(
  execute: (items: Item[]) => Promise<Result[]>,
): (item: Item) => Promise<Result> {
  const together = batched(execute);
  return (item) =>
    together(item).catch(async (error: unknown) => {
      if (!isLocked(error)) throw error;
      return (await patiently(() => execute([item])))[0] as Result;
    });
}

function isLocked(error: unknown): boolean {
  return error instanceof StoreError && error.locked;
}
