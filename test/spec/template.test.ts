import { execaSync } from "execa";
import fc from "fast-check";
import { expect, planText, problemsOf, test } from "../support/index.js";

const variables = { name: "a<b>&'c", arch: "arm64", empty: "", count: "3", list: "x, y,z" };
const specOf = (templates) => JSON.stringify({ steps: templates.map((echo) => ({ echo })) });
const render = async (templates) =>
  (await planText(specOf(templates), { variables })).steps.map(({ values }) => values.echo);

function jinja(templates) {
  const program =
    "import jinja2, json, sys; t, v = json.load(sys.stdin); print(json.dumps([jinja2.Template(s).render(v) for s in t]))";
  return JSON.parse(
    execaSync("/usr/bin/python3", ["-c", program], {
      input: JSON.stringify([templates, variables]),
    }).stdout,
  );
}

const CASES = [
  ["{{ name }}", "a<b>&'c"],
  ["one\n", "one"],
  ["two\n\n", "two\n"],
  ["{{ arch }}\n\n", "arm64\n"],
  ["a\r\nb\r\n", "a\nb"],
  ["echo ${x#} #} {{ arch }}", "echo ${x#} #} arm64"],
  ["a{# gone #}b {#- too -#} c", "abc"],
  ['{% raw %}{{ "\\n" }} {# #}{% endraw %}', '{{ "\\n" }} {# #}'],
  ["a {%- raw -%} {{ x }} {%- endraw -%} b", "a{{ x }}b"],
  ["{{ '}}' }}{{ '{#' }}", "}}{#"],
  ["{{ True }} {{ False }} {{ None }} {{ 1 < 2 }}", "True False None True"],
  ["{% if [] %}a{% elif {} %}b{% else %}c{% endif %}", "c"],
  ["{{ [] or 'x' }}{{ not [] }}{{ 'y' if [0] else 'n' }}", "xTruey"],
  ["{{ [1, 'a', None] }} {{ {'k': {'j': True}} }}", "[1, 'a', None] {'k': {'j': True}}"],
  [
    "{{ arch[:3] }}{{ arch[-2:] }}{{ arch[::-1] }}{{ arch[-1] }}{{ [1, 2, 3][1:] }}",
    "arm6446mra4[2, 3]",
  ],
  ["{{ count == 3 }}{{ count | int == 3 }}{{ 1 < 2 < 2 }}", "FalseTrueFalse"],
  ["{{ count | int * 1000 // 512 }} {{ -7 % 3 }} {{ '=' * 3 }} {{ [1] + [2] }}", "5 2 === [1, 2]"],
  [
    "{{ '%s-%03d' % (arch, 7) }} {{ '{}{}'.format(1, arch) }} {{ '%x' | format(255) }}",
    "arm64-007 1arm64 ff",
  ],
  ["{% for p in list.split(',') %}{{ loop.index }}{{ p.strip() }}{% endfor %}", "1x2y3z"],
  ["{% for k, v in {'a': 1}.items() %}{{ k }}={{ v }}{% endfor %}", "a=1"],
  [
    "{{ arch.startswith(('x', 'arm')) }} {{ arch in ('arm64', 'armhf') }} {{ 'm6' not in arch }}",
    "True True False",
  ],
  [
    "{{ missing | default('d') }}{{ empty | default('e') }}{{ empty | default('f', true) }}{{ missing | d }}",
    "df",
  ],
  [
    "{% if missing %}a{% endif %}{% if missing is not defined %}b{% endif %}{{ missing or 'c' }}",
    "bc",
  ],
  [
    "{% if missing is defined and missing == 'x' %}a{% else %}b{% endif %}{{ None is none }}",
    "bTrue",
  ],
  ["{% set v = arch | upper | replace('ARM', 'aarch') %}{{ v ~ 1 }}", "aarch641"],
  ["{% set v %}x{{ arch }}{% endset %}{{ v | length }}", "6"],
  [
    "{% macro m(a, b='2') %}{{ a }}{{ b }}{% endmacro %}{{ m(1) }}{{ m(1, b=3) | int + 1 }}",
    "1214",
  ],
  [
    "{{ range(1, 7, 2) | join('-') }} {{ ['b', 'a'] | sort | first }} {{ 'a\nb' | indent(2) }}",
    "1-3-5 a a\n  b",
  ],
  ["{% filter upper %}{{ arch }}{% endfilter %}", "ARM64"],
];

test.for(CASES)("renders %j", async ([template, expected]) => {
  expect(await render([template])).toEqual([expected]);
});

test("those results are Jinja2's own", ({ needs }) => {
  needs("python:jinja2");
  expect(jinja(CASES.map(([template]) => template))).toEqual(CASES.map(([, expected]) => expected));
});

test("random expressions agree with Jinja2", async ({ needs }) => {
  needs("python:jinja2");
  const small = fc.integer({ min: 1, max: 9 }).map(String);
  const join = (...parts) =>
    fc
      .tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part)))
      .map((all) => all.join(" "));
  const sum = fc
    .array(join(fc.constantFrom("+", "-", "*", "//", "%"), small), { maxLength: 4 })
    .map((terms) => ["7", ...terms].join(" "));
  const atom = fc.oneof(
    sum,
    fc.constantFrom("arch", "empty", "count", "[]", "[1]", "None", "True", "'3'"),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      atom,
      join("(", tie("value"), fc.constantFrom("or", "==", "!="), tie("value"), ")"),
      join("(not (", tie("value"), "and", tie("value"), "))"),
      join("(", tie("value"), "if", tie("value"), "else", tie("value"), ")"),
      join("((", tie("value"), ") ~ (", tie("value"), "))"),
    ),
  }));
  const templates = fc.sample(value, 400).map((expression) => `{{ ${expression} }}`);
  const pair = (results) => results.map((result, at) => `${templates[at]} = ${result}`);
  expect(pair(await render(templates))).toEqual(pair(jinja(templates)));
});

test("${#name} is left for the shell", async () => {
  expect(await render(["${#name} ${#} ${#a[@]} {{ arch }}"])).toEqual([
    "${#name} ${#} ${#a[@]} arm64",
  ]);
});

test("an undefined variable is an error on its own line of a script", async () => {
  const problems = await problemsOf(
    "steps:\n  - echo: |\n      ok\n      rm -rf {{ dir }}/ {{ outptu }}\n",
  );
  expect(problems).toMatchObject([
    {
      message: 'the variable "dir" is not defined',
      place: { line: 4 },
      hint: expect.stringContaining("--variable dir="),
    },
    { message: 'the variable "outptu" is not defined', hint: 'did you mean "output"?' },
  ]);
});

test.for([
  ["{{ nope | upper }}", '"nope" is not defined'],
  ["{{ 'a' ~ nope }}", '"nope" is not defined'],
  ["{% for x in nope %}{% endfor %}", '"nope" is not defined'],
  ["{{ constructor }}", '"constructor" is not defined'],
  ["{{ output.nope }}", "has no value"],
  ["{{ range.constructor('return 1')() }}", "no such function"],
  ["{{ output | nope }}", 'no filter named "nope"'],
  ["{{ output", "never closed"],
  ["{% if output %}", "template error"],
  ["{% include 'x' %}", "cannot load other files"],
  ["{{ output + 1 }}", "not a number"],
])("refuses %s", async ([template, message]) => {
  expect((await problemsOf(specOf([template])))[0].message).toContain(message);
});

test("output and image both name the target", async () => {
  const spec = specOf(["{{ output }} {{ image }}"]);
  const echo = async (options) => (await planText(spec, options)).steps[0].values.echo;
  expect(await echo({ output: "a" })).toBe("a a");
  expect(await echo({ output: undefined, image: "b" })).toBe("b b");
  expect(await echo({ output: "a", image: "b" })).toBe("a b");
});

test("a variable's value is never read as YAML or as a template", async () => {
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: fc.constantFrom(..."{}%#:-\n\"' a[") }), async (value) => {
      const { steps } = await planText('steps:\n  - echo: "{{ value }}"\n', {
        variables: { value },
      });
      expect(steps.map(({ values }) => values.echo)).toEqual([value]);
    }),
  );
});
