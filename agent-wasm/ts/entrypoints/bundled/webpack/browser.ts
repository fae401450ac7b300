// The entry point for browsers, under webpack.
import { entry } from "../../entry.js";
import { workers } from "../../threads/web-files.js";
import { peers } from "./peers.js";

export * from "../../api.js";

export const { connect, verifyReceipt } = entry({ ...workers, peers });
