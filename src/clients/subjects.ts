import type { Vault } from "../keys/vault.ts";
import { isLoopback } from "../protocol/redirect-uri.ts";
import type { Client } from "./client.ts";
import { isWebUrl } from "./uri-rules.ts";

/** The `sub` by which this client knows a user (OpenID Connect Core §8). */
export function subjectFor(vault: Vault, client: Client, userId: string): string {
  if (client.metadata.subject_type === "public") return userId;
  return vault.digest("pairwise-subject", sectorOf(client), userId);
}

/** Whether the client would know every user by another `sub` once it is changed. */
export function subjectsChange(before: Client, after: Client): boolean {
  if (before.metadata.subject_type !== after.metadata.subject_type) return true;
  return after.metadata.subject_type === "pairwise" && sectorOf(before) !== sectorOf(after);
}

/** A loopback address or an app's scheme is nobody's in particular, so such a client is a sector of its own. */
function sectorOf({ id, metadata }: Client): string {
  if (metadata.sector_identifier_uri) return new URL(metadata.sector_identifier_uri).hostname;
  const url = metadata.redirect_uris.map((uri) => new URL(uri)).find((uri) => isWebUrl(uri) && !isLoopback(uri));
  return url ? url.hostname : `client ${id}`;
}
