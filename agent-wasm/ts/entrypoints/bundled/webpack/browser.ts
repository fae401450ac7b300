// The entry point for browsers, under webpack.

import { workers } from "../../../runtime/threads/web-files.js";
import { entry } from "../../entry.js";
import { peers } from "./peers.js";

export * from "../../exports.js";

export const { connect, verifyReceipt } = entry({ ...workers, peers });
