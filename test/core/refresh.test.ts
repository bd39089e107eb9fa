import { decodeJwt } from "jose";
import { afterAll, describe, expect, test } from "vitest";
import { refusalsOf } from "../support/refusals.ts";
import { startTestServer } from "../support/server.ts";
import { Visitor } from "../support/visitor.ts";

const server = await startTestServer();
afterAll(() => server.close());
const { expectJsonError } = refusalsOf(server);
const app = await server.addClient({ skip_consent: true });
const visitor = new Visitor();

const DAY = 86_400;
const scope = "openid email offline_access";
const login = () => app.login({ scope }, visitor);
const expectInvalidGrant = (reply, reason: string) => expectJsonError(reply, 400, "invalid_grant", reason);

async function refreshed({ refresh_token }, changes = {}) {
  const { status, body } = await app.refresh(refresh_token, changes);
  expect(status, server.lastReason()).toBe(200);
  return body;
}

test("a refresh gives new tokens, and an ID token of the same sign-in without its nonce", async () => {
  const first = await login();
  server.advance(100);
  await app.code({ prompt: "login" }, visitor);
  const { body, headers } = await app.refresh(first.refresh_token);
  expect(body).toMatchObject({ token_type: "Bearer", scope });
  expect(headers.get("cache-control")).toBe("no-store");
  expect(body.refresh_token).not.toBe(first.refresh_token);

  const { iss, sub, aud, azp, sid, auth_time, iat } = decodeJwt(first.id_token);
  const claims = decodeJwt(body.id_token);
  expect(claims).toMatchObject({ iss, sub, aud, azp, sid, auth_time });
  expect(claims.iat).toBeGreaterThan(iat);
  expect(claims).not.toHaveProperty("nonce");
});

test("a refresh may narrow the scope for one access token, and never widen it", async () => {
  const narrowed = await refreshed(await login(), { scope: "openid" });
  expect(Object.keys((await app.userinfo(narrowed.access_token)).body)).toEqual(["sub"]);
  const widened = await app.refresh(narrowed.refresh_token, { scope: "openid phone" });
  expectJsonError(widened, 400, "invalid_scope", "phone was not granted");
  server.advance(60);
  expect((await refreshed(narrowed)).scope).toBe(scope);
});

test("another client can neither use a refresh token nor spend it", async () => {
  const tokens = await login();
  expectInvalidGrant(await (await server.addClient()).refresh(tokens.refresh_token), `issued to the client ${app.id}`);
  server.advance(60);
  await refreshed(tokens);
});

describe("a second use", () => {
  test("within the grace time gets the same successor", async () => {
    const first = await login();
    const second = await refreshed(first);
    server.advance(5);
    const again = await refreshed(first);
    expect(again.refresh_token).toBe(second.refresh_token);
    for (const { access_token } of [second, again]) expect((await app.userinfo(access_token)).status).toBe(200);
  });

  test("in parallel never forks the family", async () => {
    const first = await login();
    const all = await Promise.all(Array.from({ length: 10 }, () => refreshed(first)));
    expect(new Set(all.map((tokens) => tokens.refresh_token)).size).toBe(1);
    await refreshed(all[0]);
  });

  test("after the grace time, which a retry does not prolong, revokes the family and is recorded", async () => {
    const first = await login();
    const third = await refreshed(await refreshed(first));
    server.advance(5);
    await refreshed(first);
    server.advance(6);
    expectInvalidGrant(await app.refresh(first.refresh_token), "the refresh token was used before");
    expectInvalidGrant(await app.refresh(third.refresh_token), "revoked");
    expectJsonError(await app.userinfo(third.access_token), 401, "invalid_token", "revoked");
    expect(server.logs.findLast(({ audit }) => audit).audit).toMatchObject({ type: "token.reused", client_id: app.id });
  });
});

describe("a refresh token", () => {
  test("is not issued to a client without the grant", async () => {
    const tokens = await (await server.addClient({ grant_types: ["authorization_code"] })).login({ scope }, visitor);
    expect([tokens.refresh_token, tokens.scope]).toEqual([undefined, "openid email"]);
  });

  test("from always_refresh ends with its session, and an offline one does not", async () => {
    const always = await server.addClient({ always_refresh: true });
    const bound = (await always.refresh((await always.login({}, visitor)).refresh_token)).body;
    const offline = await login();
    await server.services.sessions.end(decodeJwt(bound.id_token).sid, "127.0.0.1");
    expectInvalidGrant(await always.refresh(bound.refresh_token), "session has ended");
    await refreshed(offline);
  });

  test("lasts thirty days from its last use", async () => {
    let tokens = await login();
    for (let month = 0; month < 3; month++) {
      server.advance(29 * DAY);
      tokens = await refreshed(tokens);
    }
    server.advance(30 * DAY);
    expectInvalidGrant(await app.refresh(tokens.refresh_token), "has expired");
  });

  test("works exactly once when MAPAE_REFRESH_GRACE is 0", async () => {
    await server.restart({ MAPAE_REFRESH_GRACE: "0" });
    const first = await login();
    await refreshed(first);
    expectInvalidGrant(await app.refresh(first.refresh_token), "used before");
  });
});
