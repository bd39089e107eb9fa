import { StoreError } from "../errors.ts";
import { openPool } from "../postgresql-pool.ts";
import type { Issuance } from "./contract.ts";
import { GIVE_UP_ON_LOCKS } from "./lock-waits.ts";
import type { LostCommits } from "./lost-commits.ts";

/** A plan is made once, perhaps while the tables are empty, and must stay a walk by key as they fill. */
export const PLAN_BY_KEY = `
  SET plan_cache_mode = force_generic_plan; SET jit = off;
  SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off`;

export interface Statements {
  /** `text` is one of a fixed few. `writes` are the issuances that a lost connection would leave in doubt. */
  query<Row>(text: string, values: unknown[], writes?: Issuance[]): Promise<Row[]>;
  close(): Promise<void>;
}

/** The fast path's own connections, on which each statement stays prepared. */
export function openStatements(url: string, lostCommits: LostCommits): Statements {
  // Behind a pooler such as PgBouncer a connection keeps neither settings nor prepared statements.
  let pooled = false;
  const names = new Map<string, string>();
  const pool = openPool(url, {
    min: 3,
    onConnect: async (client) => {
      // A pooler announces a process id of its own making.
      const { rows } = await client.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
      pooled ||= !("processID" in client) || client.processID !== rows[0]?.pid;
      if (!pooled) await client.query(`${PLAN_BY_KEY}; ${GIVE_UP_ON_LOCKS}`);
    },
  });

  return {
    async query(text, values, writes) {
      if (!names.has(text)) names.set(text, `mapae-${names.size}`);
      const statement = {
        text,
        values,
        // Read only once the connection is made.
        get name(): string | undefined {
          return pooled ? undefined : names.get(text);
        },
      };
      try {
        return (await pool.query(statement)).rows;
      } catch (cause) {
        const error = new StoreError(cause);
        lostCommits.note(error, writes);
        throw error;
      }
    },
    close: () => pool.end(),
  };
}
