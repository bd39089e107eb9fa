import { hash } from "node:crypto";

/** The hash function behind a JWS algorithm. Ed25519 uses SHA-512 inside, so its half hashes do too. */
export function hashFunctionOf(alg: string): string | undefined {
  if (alg === "Ed25519" || alg === "EdDSA") return "sha512";
  const bits = /^(?:RS|PS|ES|HS)(256|384|512)K?$/.exec(alg)?.[1];
  return bits && `sha${bits}`;
}

/** `at_hash` and `c_hash` (OpenID Connect Core §3.1.3.6, §3.3.2.11): the left half of the value's hash. */
export function halfHash(value: string, alg: string): string {
  const hashFunction = hashFunctionOf(alg);
  if (hashFunction === undefined) throw new Error(`no hash function is defined for ${alg}`);
  const digest = hash(hashFunction, value, "buffer");
  return digest.toString("base64url", 0, digest.length / 2);
}
