import { expect, problemsOf, test } from "../support/index.js";

const messagesOf = async (spec, variables, more = {}) =>
  (await problemsOf(JSON.stringify(spec), { variables, warnOfUnread: true, ...more })).map(
    ({ severity, message, hint }) => `${severity}: ${message}; ${hint}`,
  );

test("a variable that nothing reads gets a warning, and one of a step that is left out gets none", async () => {
  const spec = {
    variables: { key: "", unused: 1 },
    steps: [{ echo: "kee {{ key }} kee" }, { echo: "{{ later }}", when: false }],
  };
  expect(await messagesOf(spec, { key: "a", later: "b" })).toEqual([]);
  expect(await messagesOf(spec, { kee: "a", unused: "2" })).toEqual([
    'warning: nothing reads --variable kee, so it changes nothing; did you mean "key"?',
    expect.stringMatching(/^warning: nothing reads --variable unused/),
  ]);
  expect(await messagesOf(spec, { kee: "a" }, { strict: true })).toEqual([
    expect.stringMatching(/^error/),
  ]);
});

test("a variable that an include replaces gets a warning", async ({ box }) => {
  const include = box.write("part.vmdb", 'steps: [{echo: "{{ name }}"}]');
  const spec = (name) => ({ steps: [{ include, variables: { name } }] });
  expect(await messagesOf(spec("fixed"), { name: "a" })).toEqual([
    expect.stringContaining("an include step gives"),
  ]);
  expect(await messagesOf(spec("{{ name }}!"), { name: "a" })).toEqual([]);
});

test.for([
  [4, "4", { when: "{{ v == 4 }}" }, true],
  [undefined, "4", { when: "{{ v in [3, 4] }}" }, true],
  [undefined, "4", { echo: "{{ 'a' if 4 != v else 'b' }}" }, true],
  [2, "4", { echo: "{{ v * 2 }}" }, true],
  [true, "false", { echo: "{% if v %}a{% endif %}" }, true],
  [false, "yes", { echo: "{{ v == true }}" }, true],
  [4, "5", { when: "{{ v == 4 }}" }, false],
  [4, "4", { when: "{{ v | int == 4 }}" }, false],
  [undefined, "4", { when: "{{ v == '4' }}" }, false],
  [4, "4", { echo: "{{ v }}G {{ v ~ 'M' }}" }, false],
  [true, "no", { echo: "debug={{ v }}", when: "{{ not v }}" }, false],
  [true, "false", { echo: '{% if v | string | lower == "true" %}a{% endif %}' }, false],
])(
  "with the default %j, the text %j in %j is doubted: %j",
  async ([fallback, v, step, doubted]) => {
    const spec = { variables: { v: fallback }, steps: [{ echo: "a", ...step }] };
    expect(await messagesOf(spec, { v })).toEqual(
      doubted ? [expect.stringContaining("--variable v is text")] : [],
    );
  },
);
