import { decodeJwt } from "jose";
import { TOTP } from "otpauth";
import { totpContext } from "../../src/accounts/totp.ts";
import { openDatabase } from "../../src/store/open.ts";
import type { App } from "./app.ts";
import { Authenticator } from "./authenticator.ts";
import { runMapae } from "./cli.ts";
import type { TestServer } from "./server.ts";
import { type Stop, Visitor } from "./visitor.ts";

export const TOTP_SECRET = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

export const secretOn = (stop: Stop) => /id="secret">([^<]+)/.exec(stop.html)[1].replaceAll(" ", "");
export const recoveryCodesOn = (stop: Stop) => [...stop.html.matchAll(/<li><code>([^<]+)/g)].map(([, code]) => code);
export const linkOn = (stop: Stop, id: string) => stop.tags("a").find((link) => link.id === id)?.href;

export async function claimsAt(app: App, stop: Stop) {
  if (!stop.params.code) throw new Error(`No code (${stop.status}): ${stop.location ?? stop.error ?? stop.url}`);
  return decodeJwt((await app.redeem(stop.params.code)).body.id_token);
}

/** People with factors on one server, and what they do with them. */
export function factorsOf(server: TestServer) {
  const codeNow = (secret = TOTP_SECRET, steps = 0) =>
    new TOTP({ secret }).generate({ timestamp: server.now() + steps * 30_000 });

  /** Waits for a code that has not been used. */
  function nextCode(secret = TOTP_SECRET) {
    server.advance(30);
    return codeNow(secret);
  }

  /** A new user, at the account page. */
  async function signedIn(definition = {}) {
    const user = await server.addUser(definition);
    const visitor = new Visitor();
    let stop = await visitor.pass(server.url("/account"), user.username);
    if (stop.has("verify")) stop = await visitor.press(stop, "verify", { code: nextCode() });
    return { user, visitor, stop };
  }

  async function withPasskey(definition = {}, key = new Authenticator()) {
    const { user, visitor } = await signedIn(definition);
    const stop = await key.use(visitor, await visitor.open(server.url("/account/passkey")));
    return { user, visitor, key, codes: recoveryCodesOn(stop) };
  }

  async function addTotp(visitor: Visitor) {
    const page = await visitor.open(server.url("/account/totp"));
    const secret = secretOn(page);
    const stop = await visitor.press(page, "verify", { code: codeNow(secret) });
    return { secret, stop, codes: recoveryCodesOn(stop) };
  }

  /** Gives a user TOTP and leaves their sessions as they are, like an enrolment that was cut off halfway. */
  async function storeTotp(user) {
    const { store, vault } = server.services;
    const sealedTotpSecret = vault.seal(totpContext(user.id), TOTP_SECRET);
    await store.factors.add(user, { totp: { sealedTotpSecret, totpStep: 0 } });
  }

  return {
    storeTotp,
    codeNow,
    nextCode,
    signedIn,
    withPasskey,
    addTotp,
    mapae: (line: string | string[], stdin = "") => runMapae(line, { env: server.env, clock: server.now, stdin }),
    /** The types of the events in the audit log about a user. */
    eventsOf: ({ id }) => server.logs.filter((line) => line.audit?.sub === id).map((line) => line.audit.type),
    /** All that the database holds of a user's credentials, as text. */
    async storedOf({ id }) {
      const database = await openDatabase(server.env.DATABASE_URL);
      const query = { where: { id }, include: { recoveryCodes: true, invite: true } };
      return JSON.stringify(
        await database.run((tables) => tables.user.findUnique(query)).finally(() => database.close()),
      );
    },
  };
}
