// What a TLS server of a test's own needs.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { run, scratch } from "./process.js";

/** A loopback port that nothing listens on. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A self-signed certificate for `host` and any `others`, made as docs/operations.md shows. */
export async function selfSigned(host, ...others) {
  const names = [host, ...others].map((name) => `DNS:${name}`).join();
  const cwd = scratch();
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365
    -subj /CN=${host} -addext subjectAltName=${names} -addext basicConstraints=CA:FALSE
    -keyout key.pem -out certificate.pem`;
  await run("openssl", request.split(/\s+/), { cwd });
  const [keyFile, file] = [join(cwd, "key.pem"), join(cwd, "certificate.pem")];
  return { keyFile, file, pem: readFileSync(file, "utf8") };
}
