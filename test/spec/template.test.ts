import fc from "fast-check";
import { expect, planText, problemsOf, test } from "../support/index.js";
import { jinja } from "./template-jinja.js";

const variables = { name: "a<b>&'c", arch: "arm64", empty: "", count: "3", list: "x, y,z" };
const specOf = (templates) => JSON.stringify({ steps: templates.map((echo) => ({ echo })) });
const render = async (templates) =>
  (await planText(specOf(templates), { variables })).steps.map(({ values }) => values.echo);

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
  [String.raw`{{ 'a\.b\x41\\' }}`, "a\\.bA\\"],
  ["{% set a = 1 %}{% for x in [2] %}{% set a = x %}{% endfor %}{{ a }}", "1"],
  ["{% for x in [1, 2, 3,] if x > 1 %}{{ x }}{{ loop.length }}{% endfor %}", "2232"],
  ["{{ 1 is in [1] }} {{ 'a b/c!' | urlencode }} {{ 2.5 | round }}", "True a%20b/c%21 2.0"],
  ["{% set n = namespace(a=0) %}{% for x in 1, 2 %}{% set n.a = x %}{% endfor %}{{ n.a }}", "2"],
  ["{% with a = (1,) %}{{ a }} {{ dict(b=a) }}{% endwith %}", "(1,) {'b': (1,)}"],
  ["{{ ['a', 'b'] | map('upper') | join }}", "AB"],
  ["{{ 4 / 2 }} {{ 2 ** 64 }} {{ 1e16 }} {{ 2 * 3 ~ 4 }}", "2.0 18446744073709551616 1e+16 64"],
  ["{% set a = 1 %}{% block b %}{{ a }}{% endblock b %}", "1"],
  ["{% autoescape false %}{{ name }}{% endautoescape %}", "a<b>&'c"],
];

test.for([
  ["{% if false %}a{% elseif 1 === 1 and 1 !== 2 %}b{% endif %}{{ null is null }}", "bTrue"],
  ["{{ {a: [1]} | dump }} {{ 'a\nb' | nl2br }} {{ 0 is falsy }}", '{"a":[1]} a<br />\nb True'],
  ["{% set a, b = 1 %}{{ a }}{{ b }} {{ 'p' ~ 1 + 2 }}", "11 p3"],
  ["{{ [0, 1] | select | length }} {{ count is odd }} {{ '%s%s' % [1, 2] }}", "1 True 12"],
  ["{% verbatim %}{{ a }}{% endverbatim %}{{ range(4 / 2) | join }}", "{{ a }}01"],
])("takes %j, which Jinja2 refuses", async ([template, expected]) => {
  expect(await render([template])).toEqual([expected]);
});

test("a change to a variable's list ends with its template", async () => {
  const steps = [{ echo: "{{ a.append(2) or a }}" }, { echo: "{{ a }}" }];
  const plan = await planText(JSON.stringify({ variables: { a: [1] }, steps }));
  expect(plan.steps.map(({ values }) => values.echo)).toEqual(["[1, 2]", "[1]"]);
});

test.for([
  "{{ [1] * 999999999 }}",
  "{{ 9 ** 999999999 }}",
  "{{ '%999999999s' % 1 }}",
  "{{ '{:999999999}'.format(1) }}",
  "{{ 1.5 | round(999999999) }}",
  "{{ [1] | batch(999999999, 0) | list }}",
  "{{ range(999) | map('center', 9999999) | list | length }}",
  "{{ ('x' * 99999).replace('', 'y' * 99999) }}",
  "{% set a = [1] %}{% for x in a %}{% set _ = a.append('x' * 999) %}{% endfor %}",
  "{% set n = namespace(a=3) %}{% for x in range(99) %}{% set n.a = n.a * n.a %}{% endfor %}",
])("the limits stop %s", async (template) => {
  expect((await problemsOf(specOf([template]))).at(-1).message).toContain("the limit");
});

test.for(CASES)("renders %j", async ([template, expected]) => {
  expect(await render([template])).toEqual([expected]);
});

test("those results are Jinja2's own", ({ needs }) => {
  needs("python:jinja2");
  expect(
    jinja(
      CASES.map(([template]) => template),
      variables,
    ),
  ).toEqual(CASES.map(([, expected]) => expected));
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
  ["{{ {}.__proto__ }}", "unlike in Jinja2"],
  ["{{ [] | attr('constructor') }}", "has no value"],
  ["{{ '{0.constructor}'.format([]) }}", "has no value"],
  ["{{ output | toString }}", "no filter named"],
  ["{{ [1] | map('string') }}", "unlike in Jinja2"],
  ["{% set a = [1] | select %}{{ a | join }}{{ a | join }}", "unlike in Jinja2"],
  ["{% set output %}{{ output }}{% endset %}", "unlike in Jinja2"],
  ["{% set n = 2 %}{{ (-2) ** n }}", "unlike in Jinja2"],
  ["{% autoescape true %}{% endautoescape %}", "unlike in Jinja2"],
  ["{{ 'www.debian.org' | urlize }}", "unlike in Jinja2"],
  ["{% for x in [1] if output %}{% endfor %}{% set output = 1 %}", "unlike in Jinja2"],
  ["{% set a | replace(output, '') %}{% endset %}{% set output = 1 %}", "unlike in Jinja2"],
  ["{{ lipsum() }}", "unlike in Jinja2"],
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
