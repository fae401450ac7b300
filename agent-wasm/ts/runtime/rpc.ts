// Calls the methods of an object that lives on another thread.
import { AriError, type PlainError, toAriError } from "../api/errors.js";

/** One end of a channel between threads. */
export interface Port {
  post(message: unknown): void;
  listen(receive: (message: unknown) => void): void;
}

/** A thread that this one started. */
export interface Thread extends Port {
  onCrash(listener: (reason: string) => void): void;
  stop(): void;
}

/** `T` as seen from afar, where every method is asynchronous. */
export type Remote<T> = {
  [K in keyof T]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => Promise<Awaited<R>>
    : never;
};

/** An object, and the way to release whatever runs it. */
export interface Hosted<T> {
  api: Remote<T>;
  stop(): void;
}

type Invocation = { id: number; method: string; args: unknown[] };
type Answer = { id: number; value?: unknown; error?: PlainError } | { event: unknown };

async function invoke(target: Promise<object>, method: string, args: unknown[]): Promise<unknown> {
  try {
    const object = await target;
    return await Reflect.apply(Reflect.get(object, method), object, args);
  } catch (thrown) {
    throw toAriError(thrown);
  }
}

function proxy<T>(call: (method: string, args: unknown[]) => Promise<unknown>): Remote<T> {
  const get = (_: object, method: string) =>
    method === "then" ? undefined : (...args: unknown[]) => call(method, args);
  return new Proxy({}, { get }) as Remote<T>;
}

/** Hosts an object on this thread, behind the same interface as one on another. */
export function hostHere<T extends object>(target: Promise<T>): Hosted<T> {
  return { api: proxy((method, args) => invoke(target, method, args)), stop() {} };
}

/** Answers {@link hostOn} from within the thread. The object may emit events. */
export function serve(port: Port, create: (emit: (event: unknown) => void) => Promise<object>) {
  const target = create((event) => port.post({ event } satisfies Answer));
  // A failure to start is the answer to every invocation.
  target.catch(() => {});
  port.listen((received) => {
    const { id, method, args } = received as Invocation;
    invoke(target, method, args).then(
      (value) => port.post({ id, value } satisfies Answer),
      ({ code, message, sent }: AriError) =>
        port.post({ id, error: { code, message, sent } } satisfies Answer),
    );
  });
}

/** Reaches the object that `thread` serves. If the thread dies, every call fails. */
export function hostOn<T, Event = never>(
  thread: Thread,
  onEvent?: (event: Event) => void,
): Hosted<T> {
  const pending = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  let nextId = 0;
  let ended: AriError | undefined;

  const end = (reason: AriError) => {
    ended ??= reason;
    thread.stop();
    for (const { reject } of pending.values()) reject(ended);
    pending.clear();
  };
  thread.onCrash((reason) => end(new AriError("internal", `a worker failed: ${reason}`)));
  thread.listen((received) => {
    const answer = received as Answer;
    if ("event" in answer) return onEvent?.(answer.event as Event);
    const waiter = pending.get(answer.id);
    pending.delete(answer.id);
    if (answer.error) waiter?.reject(toAriError(answer.error));
    else waiter?.resolve(answer.value);
  });

  const call = (method: string, args: unknown[]) =>
    new Promise((resolve, reject) => {
      if (ended) throw ended;
      const id = nextId++;
      thread.post({ id, method, args } satisfies Invocation);
      pending.set(id, { resolve, reject });
    });
  return { api: proxy(call), stop: () => end(new AriError("closed", "the agent is closed")) };
}
