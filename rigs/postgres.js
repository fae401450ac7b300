// A real PostgreSQL on loopback.
import { chmodSync, existsSync, readdirSync, realpathSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { run, scratch } from "./process.js";
import { freePort } from "./tls.js";

/** Debian and Homebrew keep the server's programs off the PATH. */
function programs() {
  const installed = ["/usr/lib/postgresql", "/opt/homebrew/opt", "/usr/local/opt"]
    .filter(existsSync)
    .flatMap((parent) => readdirSync(parent).map((name) => join(parent, name, "bin")));
  const has = (directory) => existsSync(join(directory, "initdb"));
  const found = [...process.env.PATH.split(delimiter), ...installed].find(has);
  if (!found) throw new Error("PostgreSQL is not installed; `make test` installs it");
  return dirname(realpathSync(join(found, "initdb")));
}

export async function startPostgres() {
  const cwd = scratch();
  chmodSync(cwd, 0o777);
  // It refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  const pg = (name, ...args) =>
    run(join(programs(), name), ["-D", "data", ...args], { cwd, ...user });
  const port = await freePort();

  await pg("initdb", "-U", "ari", "-A", "trust", "-E", "UTF8", "--no-locale", "-N");
  await pg("pg_ctl", "start", "-l", "log", "-o", `-h 127.0.0.1 -p ${port} -k '' -c fsync=off`);
  const url = `postgres://ari@127.0.0.1:${port}/postgres`;
  return {
    url,
    sql: (statements, at = url) => run(join(programs(), "psql"), ["-c", statements, at]),
    stop: () => pg("pg_ctl", "stop", "-m", "immediate"),
  };
}
