import type { Key } from "./key.js";
import type { Step } from "./step.js";

const TEXTS = { anyOf: [{ type: "string" }, { type: "array", items: { type: "string" } }] };

/** A JSON Schema of specs that use these steps, for editors. */
export function specSchema(steps: readonly Step[]): object {
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "vmdb2-ts spec",
    type: "object",
    required: ["steps"],
    properties: {
      variables: { description: "Defaults for template variables.", type: "object" },
      plugins: { description: "Files, directories or packages with more steps.", ...TEXTS },
      steps: {
        type: "array",
        minItems: 1,
        items: { anyOf: steps.map(({ name }) => ({ $ref: `#/definitions/${name}` })) },
      },
    },
    definitions: Object.fromEntries(steps.map((step) => [step.name, stepSchema(step)])),
  };
}

function stepSchema({ summary, keys }: Step): object {
  const entries = Object.entries(keys);
  const properties = entries.flatMap(([name, key]) =>
    key.spellings(name).map((spelling) => [spelling, keySchema(key)] as const),
  );
  const required = entries
    .filter(([, key]) => !key.shape.fallback)
    .map(([name, key]) => ({
      anyOf: key.spellings(name).map((spelling) => ({ required: [spelling] })),
    }));
  return {
    description: summary,
    type: "object",
    properties: {
      when: { description: "Leave the step out unless this is true.", type: ["boolean", "string"] },
      ...Object.fromEntries(properties),
      unless: { description: "Skip the step if these flags are set.", ...TEXTS },
    },
    additionalProperties: false,
    ...(required.length > 0 && { allOf: required }),
  };
}

function keySchema({ shape: { schema, description, fallback, mayBeEmpty } }: Key<unknown>): object {
  return {
    ...(description && { description }),
    ...(fallback || mayBeEmpty ? { anyOf: [schema, { type: "null" }] } : schema),
  };
}
