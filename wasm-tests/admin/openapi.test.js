// The admin API's description, checked by a validator of OpenAPI and against the real answers.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import { adminConfig, adminOf } from "../../rigs/admin.js";
import { startStack } from "../../rigs/stack.js";
import { makeCalls } from "./traffic.js";

/** The same schema, refusing members that it does not describe. */
const closed = (schema) =>
  JSON.parse(JSON.stringify(schema), (_, part) =>
    part?.type === "object" && part.properties ? { ...part, additionalProperties: false } : part,
  );

test("every operation takes and answers what the description says", async (t) => {
  const stack = await startStack({ config: adminConfig() });
  t.after(stack.stop);
  const admin = adminOf(stack.ari);
  const validator = new Validator();
  assert.deepEqual(await validator.validate(await admin.get("openapi.json")), { valid: true });

  const operations = new Map();
  for (const [path, methods] of Object.entries(validator.resolveRefs().paths)) {
    for (const [method, operation] of Object.entries(methods)) {
      operations.set(operation.operationId, { ...operation, path, method: method.toUpperCase() });
    }
  }
  const untried = new Set(operations.keys());
  const ajv = new Ajv({ validateFormats: false, allowUnionTypes: true });
  function check(described, value, what) {
    const schema = closed(described.content["application/json"].schema);
    assert.ok(ajv.validate(schema, value), `${what}: ${ajv.errorsText()}`);
  }
  async function call(name, { id, ...query } = {}, body = undefined, status = 200) {
    const { path, method, parameters, requestBody, responses } = operations.get(name);
    for (const given of Object.keys(query)) {
      assert.ok(
        parameters.some((parameter) => parameter.name === given),
        given,
      );
    }
    if (body) check(requestBody, body, name);
    const route = path.replace("/admin/v1/", "").replace("{id}", id);
    const response = await admin.send(method, `${route}?${new URLSearchParams(query)}`, body);
    const answer = await response.json();
    assert.equal(response.status, status, JSON.stringify(answer));
    check(status < 400 ? responses[status] : responses.default, answer, name);
    untried.delete(name);
    return answer;
  }

  const restrictions = { models: ["gpt-4o*"], budget: "3", period: "week", expires: "30d" };
  const created = { name: "alice", credit: "5.00", ...restrictions };
  const { id, key } = await call("createKey", {}, created, 201);
  await call("createKey", {}, { name: "alice", parent: id }, 201);
  await call("updateKey", { id }, { budget: null, calls_per_minute: 100, exposure: 50 });
  await call("creditKey", { id }, { amount: "-0.5", reference: "chargeback" });
  await makeCalls(stack, t, key);

  const selection = { key: id, model: "gpt-4o-mini", since: "2026-01-01", until: "2999-01-01" };
  const { data, next } = await call("listUsage", { ...selection, limit: 2 });
  await call("listUsage", { ...selection, after: next });
  await call("listUsage", { by: "day,key,provider,model" });
  await call("exportUsage", { format: "json" });
  await call("getCall", { id: data[0].id });
  for (const by of ["provider", "model", "key"]) await call("getOverview", { by, range: "7d" });
  const [unproven] = (await call("listCalls", { ...selection, order: "newest" })).data;
  await call("getCall", { id: unproven.id });
  await call("refundCall", { id: unproven.id });
  await call("refundCall", { id: data[0].id }, undefined, 409);
  for (const name of ["getKey", "resumeKey", "revokeKey"]) await call(name, { id });
  for (const name of ["reload", "listKeys", "listChanges", "getDescription"]) await call(name);
  assert.deepEqual([...untried], []);
});
