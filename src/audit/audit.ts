import type { JsonObject } from "../protocol/json.ts";
import type { Log } from "../protocol/log.ts";
import { sortableId } from "../protocol/secrets.ts";
import type { Clock } from "../protocol/time.ts";
import type { Store } from "../store/store.ts";

export interface AuditEvent {
  /** The subject and what happened to it, such as `sign-in.failed`. */
  type: `${string}.${string}`;
  userId?: string | undefined;
  clientId?: string | undefined;
  address?: string | undefined;
  /** Never a secret. */
  details?: JsonObject;
}

/** Keeps security events in the store and in the log. */
export class Audit {
  readonly #deps: { store: Store; log: Log; clock: Clock };
  readonly #observers: ((event: AuditEvent) => void)[] = [];

  constructor(deps: { store: Store; log: Log; clock: Clock }) {
    this.#deps = deps;
  }

  observe(observer: (event: AuditEvent) => void): void {
    this.#observers.push(observer);
  }

  record(event: AuditEvent): Promise<void> {
    return this.recordAll([event]);
  }

  /** Inside a transaction, pass its store. */
  async recordAll(events: AuditEvent[], store: Store = this.#deps.store): Promise<void> {
    const at = this.#deps.clock();
    for (const event of events) {
      const { type, userId, clientId, address, details } = event;
      // The names of `mapae audit --json`, so that one query reads both.
      this.#deps.log.info({ audit: { type, sub: userId, client_id: clientId, address, details } }, type);
      for (const observer of this.#observers) observer(event);
    }
    await store.audit.append(
      events.map(({ type, userId = null, clientId = null, address = null, details = {} }) => {
        return { id: sortableId(at), at, type, userId, clientId, address, details: JSON.stringify(details) };
      }),
    );
  }
}
