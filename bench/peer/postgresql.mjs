import pg from "pg";

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS record (
    id text, kind text, payload jsonb NOT NULL, grant_id text, uid text, expires_at timestamptz, PRIMARY KEY (id, kind));
  CREATE INDEX IF NOT EXISTS record_grant ON record (grant_id) WHERE grant_id IS NOT NULL;
  CREATE INDEX IF NOT EXISTS record_uid ON record (uid) WHERE uid IS NOT NULL;
  CREATE TABLE IF NOT EXISTS account (sub text PRIMARY KEY, username text UNIQUE, data jsonb NOT NULL)`;

/** A pool, prepared statements, and an index for every look-up. */
export async function openStore(users, connectionString) {
  const pool = new pg.Pool({ connectionString, max: 20, idleTimeoutMillis: 0 });
  await pool.query(SCHEMA);
  if ((await pool.query("SELECT 1 FROM account LIMIT 1")).rowCount === 0) {
    await pool.query("INSERT INTO account SELECT u->>'sub', u->>'username', u FROM jsonb_array_elements($1) u", [
      JSON.stringify(users),
    ]);
  }

  const prepared =
    (name, text) =>
    async (...values) =>
      (await pool.query({ name, text, values })).rows[0]?.found;
  const upsert = prepared(
    "upsert",
    `INSERT INTO record VALUES ($1, $2, $3, $4, $5, now() + make_interval(secs => $6))
     ON CONFLICT (id, kind) DO UPDATE SET payload = excluded.payload, expires_at = excluded.expires_at`,
  );
  const find = prepared("find", "SELECT payload AS found FROM record WHERE id = $1 AND kind = $2");
  const findByUid = prepared("uid", "SELECT payload AS found FROM record WHERE uid = $1");
  const consume = prepared("consume", "UPDATE record SET payload = payload || $3 WHERE id = $1 AND kind = $2");
  const destroy = prepared("destroy", "DELETE FROM record WHERE id = $1 AND kind = $2");
  const revoke = prepared("revoke", "DELETE FROM record WHERE grant_id = $1");

  return {
    adapter: (kind) => ({
      upsert: (id, payload, expiresIn) =>
        upsert(id, kind, payload, payload.grantId, kind === "Session" ? payload.uid : null, expiresIn),
      find: (id) => find(id, kind),
      findByUid,
      consume: (id) => consume(id, kind, { consumed: Math.floor(Date.now() / 1000) }),
      destroy: (id) => destroy(id, kind),
      revokeByGrantId: revoke,
    }),
    userBySub: prepared("sub", "SELECT data AS found FROM account WHERE sub = $1"),
    userByName: prepared("name", "SELECT data AS found FROM account WHERE username = $1"),
  };
}
