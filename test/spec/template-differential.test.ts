import fc from "fast-check";
import { expect, planText, test, THOROUGH } from "../support/index.js";
import { templates, VARIABLES } from "./template-grammar.js";
import { jinja } from "./template-jinja.js";

/** The errors that docs/templates.md lists for templates that Jinja2 can render. */
const DOCUMENTED = /unlike in Jinja2|is not defined|has no value/;

/** Jinja2 runs these filters only when their result is read, and so may never meet their errors. */
const LAZY = /\| (select|reject|unique|map)/;
const TYPE_ERROR = /is not a (number|list)|have no order|cannot be a key/;

async function render(echo) {
  try {
    const { steps } = await planText(JSON.stringify({ variables: VARIABLES, steps: [{ echo }] }));
    return { text: steps[0].values.echo };
  } catch (error) {
    return { error: error.problems[0].message };
  }
}

async function compareWithJinja(count) {
  const sample = [...new Set(fc.sample(templates, count))];
  const results = jinja(sample, VARIABLES);
  const differences = [];
  let agreed = 0;
  for (const [at, template] of sample.entries()) {
    const expected = results[at];
    if (expected === null) continue;
    const { text, error } = await render(template);
    const early = LAZY.test(template) && TYPE_ERROR.test(error);
    const refused = DOCUMENTED.test(error) || early;
    if (text === expected) agreed++;
    else if (!refused) differences.push({ template, expected, text, error });
  }
  expect(differences).toEqual([]);
  // Refusing everything would leave no differences either.
  expect(agreed / results.filter((result) => result !== null).length).toBeGreaterThan(0.93);
  expect(agreed).toBeGreaterThan(count / 2);
}

test("generated templates give Jinja2's result, or a documented error", async ({ needs }) => {
  needs("python:jinja2");
  await compareWithJinja(500);
});

test("many more generated templates do so too", THOROUGH, async ({ needs }) => {
  needs("python:jinja2");
  await compareWithJinja(4000);
});
