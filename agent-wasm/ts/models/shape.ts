import { AriError } from "../errors.js";

/** A JSON object whose members are not yet checked. */
export type JsonObject = Record<string, unknown>;

/** Whether `value` is a JSON object. */
export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Parses a JSON object, or returns nothing for any other text. */
export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A place in a caller's request. Reading it as the wrong type fails with the place's name. */
export class Member {
  constructor(
    readonly value: unknown,
    private readonly path = "",
  ) {}

  /** This member, unless it is absent or null, which OpenAI treats alike. */
  get given(): Member | undefined {
    return this.value === undefined || this.value === null ? undefined : this;
  }

  get(key: string): Member {
    return new Member(this.object()[key], this.path ? `${this.path}.${key}` : key);
  }

  object(): JsonObject {
    return isObject(this.value) ? this.value : this.refuse("must be an object");
  }

  items(): Member[] {
    if (!Array.isArray(this.value)) return this.refuse("must be an array");
    return this.value.map((item, index) => new Member(item, `${this.path}[${index}]`));
  }

  string(): string {
    return typeof this.value === "string" ? this.value : this.refuse("must be a string");
  }

  number(): number {
    return typeof this.value === "number" ? this.value : this.refuse("must be a number");
  }

  boolean(): boolean {
    return typeof this.value === "boolean" ? this.value : this.refuse("must be true or false");
  }

  oneOf<const T extends string>(...choices: T[]): T {
    const choice = choices.find((candidate) => candidate === this.value);
    return choice ?? this.refuse(`must be one of ${choices.join(", ")}`);
  }

  refuse(problem: string): never {
    throw new AriError("invalid_request", `\`${this.path}\` ${problem}`);
  }
}
