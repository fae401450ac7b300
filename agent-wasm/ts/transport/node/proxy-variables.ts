// Reads `HTTPS_PROXY` and `NO_PROXY`. The packages for this match neither subdomains nor address
// ranges, as curl and the ARI do.
import { BlockList, isIP } from "node:net";

const LOOPBACK = "localhost,127.0.0.0/8,::1";

/** A forward proxy, and the variable that named it. */
export interface ForwardProxy {
  url: URL;
  variable: string;
}

/** The proxy through which to reach `target`, if there is one. */
export function proxyFor(target: URL, env = process.env): ForwardProxy | undefined {
  const isSet = (name: string) => env[name]?.trim();
  const secure = ["https:", "wss:"].includes(target.protocol);
  // RFC 6455, section 4.1, prefers the proxy for HTTPS even for `ws:`, since that one can tunnel.
  const names = ["https_proxy", "HTTPS_PROXY", ...(secure ? [] : ["http_proxy", "HTTP_PROXY"])];
  const variable = names.find(isSet);
  if (!variable) return undefined;

  const host = target.hostname.replace(/^\[|\]$|\.$/g, "");
  const port = target.port || (secure ? "443" : "80");
  const exempt = `${LOOPBACK},${isSet("no_proxy") || isSet("NO_PROXY") || ""}`.toLowerCase();
  if (exempt.split(/[\s,]+/).some((entry) => covers(entry, host, port))) return undefined;

  const value = isSet(variable) ?? "";
  const text = value.includes("://") ? value : `http://${value}`;
  // The message leaves the value out, since it may hold a password.
  if (!/^https?:/i.test(text) || !URL.canParse(text)) {
    throw new Error(`${variable} must be an http: or https: URL, such as http://proxy:3128`);
  }
  return { url: new URL(text), variable };
}

/** Whether an entry of `NO_PROXY` names this host: by its domain, its address or its range. */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === "*") return true;
  const withPort = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry);
  const [, name = entry, onlyPort = port] = withPort ?? [];
  if (onlyPort !== port) return false;
  if (isIP(host)) return inRange(name, host);
  const domain = name.replace(/^\*?\.|\.$/g, "");
  return host === domain || host.endsWith(`.${domain}`);
}

function inRange(range: string, address: string): boolean {
  const family = (ip: string) => (isIP(ip) === 6 ? "ipv6" : "ipv4");
  const [network = "", prefix] = range.split("/");
  const width = family(network) === "ipv6" ? 128 : 32;
  const bits = prefix === undefined ? width : Number(/^\d+$/.exec(prefix)?.[0]);
  if (!isIP(network) || !(bits <= width)) return false;
  const list = new BlockList();
  list.addSubnet(network, bits, family(network));
  return list.check(address, family(address));
}
