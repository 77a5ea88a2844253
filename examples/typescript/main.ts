// Calls Headrace over gRPC with a client generated from proto/:  npm start -- http://127.0.0.1:50051 [TOKEN_FILE]
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import { create } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";

import { SolveMidTermRequestSchema } from "./generated/headrace/v1/mid_term_pb.js";
import { Report_Status } from "./generated/headrace/v1/results_pb.js";
import { HeadraceService } from "./generated/headrace/v1/service_pb.js";
import { StreamService } from "./generated/headrace/v1/stream_pb.js";

const [baseUrl = "http://127.0.0.1:50051", tokenFile] = process.argv.slice(2);
const transport = createGrpcTransport({ baseUrl, defaultTimeoutMs: 60_000 });
const headers = new Headers(tokenFile ? { authorization: `Bearer ${readFileSync(tokenFile, "utf8").trim()}` } : {});
const headrace = createClient(HeadraceService, transport);

// The lake holds one hour of water at full power, so the plan should save it for the dearest hour.
const curve = { points: [{ dischargeM3s: 0, powerMw: 0 }, { dischargeM3s: 100, powerMw: 90 }] };
const request = create(SolveMidTermRequestSchema, {
  watercourse: {
    reservoirs: [{ id: "Lake", maxVolumeMm3: 1 }],
    plants: [{ id: "Plant", source: "Lake", units: [{ id: "G1", curves: [curve] }] }],
  },
  state: { volumesMm3: { Lake: 0.36 } },
  horizon: {
    startTime: timestampFromDate(new Date("2026-01-05T00:00:00+01:00")),
    spans: [{ step: { seconds: 3600n }, length: { case: "stepCount", value: 3 } }],
  },
  outlook: { case: "forecast", value: { pricePerMwh: { values: [30, 80, 50] }, inflowsM3s: { Lake: { values: [0] } } } },
});

const plan = await headrace.solveMidTerm(request, { headers });
assert.equal(plan.report?.status, Report_Status.OPTIMAL);
assert.deepEqual(plan.schedules[0].netPowerMw.map(Math.round), [0, 90, 0]);
console.log(`The plan earns ${plan.report.marketRevenue.toFixed(0)}.`);

const streams = createClient(StreamService, transport);
const updates = [];
for await (const { update } of streams.stream({ request: { case: "solveMidTerm", value: request } }, { headers })) {
  updates.push(update.case);
  if (update.case === "solveMidTerm") assert.deepEqual(update.value.schedules, plan.schedules);
}
assert.deepEqual([updates[0], updates.at(-1)], ["progress", "solveMidTerm"]);
console.log(`The stream had ${updates.join(", ")}.`);

request.state!.volumesMm3 = { Lak: 0.36 };
const refusal = ConnectError.from(await headrace.solveMidTerm(request, { headers }).catch((error: unknown) => error));
assert.equal(refusal.code, Code.InvalidArgument);
assert.match(refusal.rawMessage, /Did you mean "Lake"/);
console.log(`A misspelt request was refused: ${refusal.rawMessage}`);
