import { type Command, Option } from "commander";
import type { z } from "zod";
import { OperatorError } from "../protocol/errors.ts";
import { Conformer, FieldMistake, shapeOf } from "./seed/conform.ts";
import { type MapNode, parseSeedDocument, SeedMistake, type SeedNode } from "./seed/document.ts";
import { validate } from "./seed/validate.ts";

/** A short way to set a common field. With `value` it is a switch; for a list it may be repeated. */
export interface FieldOption {
  flags: string;
  description: string;
  field: string;
  value?: string;
}

type Fields = Record<string, unknown>;

const SECRET_FIELDS = new Set(["client_secret", "password", "totp_secret"]);

/** The options of an `add` or `update` command. They take the seed's keys, and read values as the seed does. */
export class FieldOptions<Definition> {
  readonly #schema: z.ZodType<Definition>;
  /** In the order given. A value of undefined unsets the field. */
  readonly #edits: { field: string; values: string[] | undefined; literal: boolean }[] = [];

  constructor(command: Command, schema: z.ZodType<Definition>, shortcuts: FieldOption[]) {
    this.#schema = schema;
    const on = (flags: string, description: string, listener: (argument: string) => void): void => {
      const option = new Option(flags, description);
      command.addOption(option).on(`option:${option.name()}`, listener);
    };
    for (const { flags, description, field, value } of shortcuts) {
      on(flags, description, (argument) => {
        const earlier = this.#edits.find((edit) => edit.field === field && edit.literal);
        if (earlier) earlier.values?.push(value ?? argument);
        else this.#edits.push({ field, values: [value ?? argument], literal: true });
      });
    }
    on("--set <key=value>", "set any key of the seed file; write a list as [a, b]", (argument) => {
      const [, field, value] = /^([^=]+)=(.*)$/s.exec(argument) ?? [];
      if (field === undefined || value === undefined) throw new OperatorError("--set takes key=value");
      if (SECRET_FIELDS.has(field)) throw new OperatorError(`${field} is a secret, so it is not taken as an argument`);
      this.#edits.push({ field, values: [value], literal: false });
    });
    on("--unset <key>", "remove a key, which restores its default", (field) => {
      this.#edits.push({ field, values: undefined, literal: false });
    });
  }

  get isEmpty(): boolean {
    return this.#edits.length === 0;
  }

  /** The definition with these options applied, once it has passed the schema. */
  applyTo(base: object): Definition {
    const shape = shapeOf(this.#schema);
    const fields = structuredClone(base) as Fields;
    for (const { field, values, literal } of this.#edits) {
      // One dot reaches into `claims` or `address`. The rest belongs to the name, which may be a URL.
      const [, key = field, inner] = /^([^.]+)\.(.+)$/.exec(field) ?? [];
      const isList = shape.properties?.[key]?.type === "array";
      const node = literal ? literalNode(field, values ?? [], isList) : writtenNode(field, values?.[0] ?? "");
      const nested = inner === undefined ? node : mapOf(inner, node);
      const conformer = new Conformer(values === undefined ? "--unset" : "--set");
      const value = (conformer.value(mapOf(key, nested), shape, []) as Fields)[key];
      if (inner === undefined) assign(fields, key, value);
      else assign(fields, key, withMember(fields[key] as Fields | undefined, inner, (value as Fields)[inner]));
    }
    return validate(this.#schema, fields);
  }
}

function textNode(text: string, quoted: boolean): SeedNode {
  return { kind: "text", offset: 0, text, quoted };
}

function mapOf(key: string, value: SeedNode): MapNode {
  return { kind: "map", offset: 0, entries: new Map([[key, { offset: 0, value }]]) };
}

function literalNode(field: string, values: string[], isList: boolean): SeedNode {
  if (isList && values.some((value) => value.includes(","))) {
    throw new FieldMistake([field], `repeat the option for several values; for a comma, use --set '${field}=["a,b"]'`);
  }
  const items = values.map((value) => textNode(value, true));
  return items.length === 1 && items[0] ? items[0] : { kind: "list", offset: 0, items };
}

function writtenNode(field: string, text: string): SeedNode {
  try {
    return /^[[{"]/.test(text) ? parseSeedDocument(text) : textNode(text, false);
  } catch (error) {
    throw error instanceof SeedMistake ? new FieldMistake([field], error.message) : error;
  }
}

function withMember(members: Fields | undefined, name: string, value: unknown): Fields | undefined {
  const result = { ...members };
  assign(result, name, value);
  return Object.keys(result).length > 0 ? result : undefined;
}

function assign(fields: Fields, name: string, value: unknown): void {
  if (value === undefined) delete fields[name];
  else fields[name] = value;
}
