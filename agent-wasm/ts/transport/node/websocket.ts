import type { Socket } from "node:net";
import WebSocket from "ws";
import { type Dial, MAX_FRAME, type WebSocketLike } from "../socket.js";
import { tunnelTo } from "./tunnel.js";

// A dead ARI never answers a close, and by default that would keep the process alive for 30 s.
const OPTIONS = { maxPayload: MAX_FRAME, perMessageDeflate: false, closeTimeout: 1000 };

/** Node 20 has no WebSocket of its own, and the later one cannot refuse an oversized message. */
class NodeWebSocket extends WebSocket {
  #tcp?: Socket;
  #referenced = true;

  constructor(url: string) {
    const closed = new AbortController();
    super(url, { ...OPTIONS, agent: tunnelTo(url, closed.signal) });
    // `ws` cannot end a socket on which a proxy has not answered yet.
    this.once("close", () => closed.abort());
    this.once("upgrade", ({ socket }) => {
      this.#tcp = socket;
      if (!this.#referenced) socket.unref();
    });
  }

  /** Keeps the process alive while this socket is open, as it does at first. */
  ref(): void {
    this.#referenced = true;
    this.#tcp?.ref();
  }

  /** Lets the process exit although this socket is open. */
  unref(): void {
    this.#referenced = false;
    this.#tcp?.unref();
  }
}

export const dial: Dial = (url) => new NodeWebSocket(url) as WebSocketLike;
