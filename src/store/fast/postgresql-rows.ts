import { batched } from "./batch.ts";
import { quoted } from "./contract.ts";
import type { Statements } from "./postgresql-statements.ts";
import type { SingleRows } from "./single-rows.ts";

/** Calls of one kind that arrive together share a statement. */
export function postgresqlRows({ query }: Statements): SingleRows {
  const select = (model: string, column: string, lock: string): string => `
    SELECT k.item::int - 1 AS item, to_json(found) AS row FROM unnest($1::text[]) WITH ORDINALITY k(value, item),
    LATERAL (SELECT * FROM "${model}" WHERE "${column}" = k.value LIMIT 1 ${lock}) found`;

  // A row comes as JSON, because a prepared `SELECT *` fails once a newer node has added a column.
  async function findAll(text: string, values: string[]): Promise<(never | undefined)[]> {
    const found = new Array<never | undefined>(values.length);
    for (const { item, row } of await query<{ item: number; row: never }>(text, [values])) found[item] = row;
    return found;
  }

  const find = batchedByText(findAll);
  const insert = batchedByText((text, rows: object[]) => query<void>(text, [JSON.stringify(rows)]));
  const remove = batchedByText(async (text, values: string[]) => {
    const removed = new Set((await query<{ value: string }>(text, [values])).map(({ value }) => value));
    // Of two calls for the same row, the first wins.
    return values.map((value) => removed.delete(value));
  });

  return {
    find: (model, column, value) => find(select(model, column, ""), value),
    // A row that is being changed is waited for alone, so that it holds up no other.
    findSettled: async (model, column, value) =>
      (await find(select(model, column, "FOR SHARE SKIP LOCKED"), value)) ??
      (await findAll(select(model, column, "FOR SHARE"), [value]))[0],
    insert(model, row) {
      const columns = quoted(Object.keys(row));
      const rows = `json_populate_recordset(NULL::"${model}", $1)`;
      return insert(`INSERT INTO "${model}" (${columns}) SELECT ${columns} FROM ${rows}`, row);
    },
    remove: (model, column, value) =>
      remove(`DELETE FROM "${model}" WHERE "${column}" = ANY($1::text[]) RETURNING "${column}" AS value`, value),
  };
}

function batchedByText<Item, Result>(
  execute: (text: string, items: Item[]) => Promise<Result[]>,
): (text: string, item: Item) => Promise<Result> {
  const queues = new Map<string, (item: Item) => Promise<Result>>();
  return (text, item) => {
    const enqueue = queues.get(text) ?? batched((items: Item[]) => execute(text, items));
    queues.set(text, enqueue);
    return enqueue(item);
  };
}
