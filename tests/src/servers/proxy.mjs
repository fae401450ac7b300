// A reverse proxy on Node's TLS and HTTP servers. node.rs starts it, and gives its settings.
import { readFileSync } from "node:fs";
import { request as forward } from "node:http";
import { createSecureServer } from "node:http2";
import { createServer } from "node:https";
import { pipeline } from "node:stream";

const { port, upstream, http2, subjectHeader, tls } = JSON.parse(process.argv[2]);
const HOP_BY_HOP = new Set(["connection", "keep-alive", "transfer-encoding"]);

function endToEnd(headers) {
  const kept = ([name]) => !name.startsWith(":") && !HOP_BY_HOP.has(name);
  return Object.fromEntries(Object.entries(headers).filter(kept));
}

function proxy(request, response) {
  const headers = {
    ...endToEnd(request.headers),
    host: request.headers.host ?? request.headers[":authority"],
    [subjectHeader]: request.socket.getPeerCertificate().subject?.CN ?? "",
  };
  const options = { method: request.method, path: request.url, headers };
  const outgoing = forward(upstream, options, (reply) => {
    response.writeHead(reply.statusCode, endToEnd(reply.headers));
    pipeline(reply, response, () => {});
  });
  outgoing.on("error", (error) => response.destroy(error));
  request.pipe(outgoing);
}

const [cert, key, ca] = ["chain.pem", "key.pem", "ca.pem"].map((file) => readFileSync(file));
const create = http2 ? createSecureServer : createServer;
create({ ...tls, cert, key, ca, allowHTTP1: true }, proxy).listen(port, "127.0.0.1");

process.stdin.on("end", () => process.exit()).resume();
