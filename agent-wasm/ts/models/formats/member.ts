import { AriError } from "../../api/errors.js";
import { Digits, isObject, type JsonObject, stringify } from "../../util/json.js";

export { isObject, type JsonObject };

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

  /** The member `key`, unless it is absent or null. */
  optional(key: string): Member | undefined {
    return this.get(key).given;
  }

  /**
   * Refuses the first member that is not among `known`, which are separated by white space. One
   * that has its value in `defaults` asks for nothing, and passes.
   */
  allow(known: string, defaults: JsonObject = {}): void {
    const names = known.split(/\s+/);
    for (const [key, value] of Object.entries(this.object())) {
      const idle = Object.hasOwn(defaults, key) && stringify(defaults[key]) === stringify(value);
      if (!names.includes(key) && !idle) this.optional(key)?.untranslatable();
    }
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
    if (this.value instanceof Digits) return Number(this.value.text);
    return typeof this.value === "number" ? this.value : this.refuse("must be a number");
  }

  boolean(): boolean {
    return typeof this.value === "boolean" ? this.value : this.refuse("must be true or false");
  }

  oneOf<const T extends string>(...choices: T[]): T {
    const choice = choices.find((candidate) => candidate === this.value);
    if (choice !== undefined) return choice;
    const given = typeof this.value === "string" ? `, not "${this.value.slice(0, 64)}"` : "";
    return this.refuse(`must be one of ${choices.join(", ")} for this model${given}`);
  }

  untranslatable(): never {
    return this.refuse("cannot be translated for this model's provider; leave it out");
  }

  refuse(problem: string): never {
    throw new AriError("invalid_request", `\`${this.path}\` ${problem}`);
  }
}
