import fc from "fast-check";
import { defineStep, key } from "vmdb2-ts";
import { expect, planText, test } from "../support/index.js";

const take = defineStep({
  name: "take",
  summary: "Takes lists.",
  keys: { take: key.list(key.text()), words: key.words().optional() },
  run() {},
});
const variables = { base: ["vim", "less"], extra: ["a=1"], nothing: [], all: "{{ base + extra }}" };
const planOf = (step, own = variables, given = {}) =>
  planText(JSON.stringify({ variables: own, steps: [step] }), { steps: [take], variables: given });

test.for([
  ["{{ base }}", ["vim", "less"]],
  ["{{ all }}", ["vim", "less", "a=1"]],
  ["{{ nothing }}", []],
  [
    ["x", "{{ base }}", "{{ nothing }}"],
    ["x", "vim", "less"],
  ],
  ["{% if base %}{{ [base, 1, None] }}{% endif %}", ["vim", "less", "1"]],
  ["{{ ('a',) }}", ["a"]],
  ["{{ base | tojson }}", ["vim", "less"]],
  ["{{ given }}", ["b", "c"]],
  ["[a-z]*", ["[a-z]*"]],
  ["[trusted=yes] x [y]", ["[trusted=yes] x [y]"]],
  ["(a)", ["(a)"]],
])("a key that takes a list reads %j", async ([value, wanted]) => {
  const { steps, problems } = await planOf({ take: value }, variables, { given: "[b, c]" });
  expect([steps[0].values.take, problems]).toEqual([wanted, []]);
});

test("any list of texts comes back as it was", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.string({ unit: fc.constantFrom(..."a ,'\"\\[]\tNé\u{1F600}"), minLength: 1 })),
      async (list) => {
        const { values } = (await planOf({ take: "{{ list }}", words: "{{ list }}" }, { list }))
          .steps[0];
        expect([values.take, values.words]).toEqual([list, list]);
      },
    ),
    { numRuns: 50 },
  ));

test("a list in the midst of other text is warned of", async () => {
  const { problems } = await planOf({ take: "quiet {{ base }}" });
  expect(problems.map(({ message }) => message)).toEqual([
    expect.stringContaining("a list is printed"),
  ]);
});
