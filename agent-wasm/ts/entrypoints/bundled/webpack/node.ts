// The entry point for Node, under webpack.
import { entry } from "../../entry.js";
import { embedded } from "../node-runtime.js";
import { peers } from "./peers.js";

export * from "../../exports.js";

export const { connect, verifyReceipt } = entry({ ...embedded, peers });
