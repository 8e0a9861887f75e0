import { expect, problemsOf, test } from "../support/index.js";

const SPEC = `steps:
  - mkimg: "{{ output }}"
    size: 4G
  - echo: hello
`;
const edit = (from, to) => SPEC.replace(from, to);

test.for([
  ["a fence", `\`\`\`yaml\n${SPEC}\`\`\`\n`, 1, /Markdown code fence/],
  ["a fence after prose", `Try this:\n\n~~~\n${SPEC}~~~\n`, 3, /Markdown code fence/],
  ["a closing fence", `${SPEC}\`\`\`\n`, 5, /Markdown code fence/],
  ["a no-break space after steps", edit("steps:", "steps:\u00a0"), 1, /no-break space/],
  ["a no-break space after a first key", edit("mkimg: ", "mkimg:\u00a0"), 2, /no-break space/],
  ["a no-break space after a later key", edit("size: ", "size:\u00a0"), 3, /no-break space/],
  ["a no-break space after a lone key", edit("echo: ", "echo:\u00a0"), 4, /no-break space/],
  ["a no-break space before a colon", edit("size:", "size\u00a0:"), 3, /no-break space/],
  ["a no-break space after a dash", edit("- echo", "-\u00a0echo"), 4, /no-break space/],
  ["a no-break space after a quote", edit('}}"', '}}"\u00a0'), 2, /no-break space/],
  ["a no-break space after a value", edit("hello", "hello\u00a0"), 4, /no-break space/],
  ["no-break spaces throughout", SPEC.replaceAll(" ", "\u00a0"), 2, /no-break space/],
  ["an ideographic space", edit("    size", "\u3000\u3000size"), 3, /typographic space \(U\+3000/],
  ["a zero-width space", edit("steps", "\u200bsteps"), 1, /zero-width/],
  ["a soft hyphen", edit("size", "si\u00adze"), 3, /invisible/],
  ["a second byte-order mark", edit("  - echo", "\ufeff  - echo"), 4, /byte-order mark/],
  ["an en dash", edit("- echo", "\u2013 echo"), 4, /typographic dash/],
  ["a full-width colon", edit("size: ", "size\uff1a"), 3, /full-width/],
  ["a Cyrillic letter", edit("echo", "ech\u043e"), 4, /Cyrillic/],
  ["smart quotes", edit('"{{ output }}"', "\u201c{{ output }}\u201d"), 2, /smart/],
  ["smart quotes in a template", edit("output", "output ~ \u2018.img\u2019"), 2, /smart/],
  ["a tab before a key", edit("    size", "\tsize"), 3, /not tabs/],
  ["a tab after spaces", edit("    size", "  \tsize"), 3, /not tabs/],
  ["a colour code", edit("size", "\x1b[34msize"), 3, /colour code/],
])("%s is named, with its line", async ([, text, line, cause]) => {
  const problems = await problemsOf(text);
  const naming = problems.find(({ message, hint }) => cause.test(`${message} ${hint}`));
  expect(naming?.place.line, JSON.stringify(problems)).toBe(line);
});

const MOUNTED = "steps:\n  - {kpartx: a.img, tags: [r]}\n  - mount: r\n";

test.for([
  ["apt-get\u00a0clean", /no-break space/],
  ["echo \u201chi\u201d", /smart/],
  ["rm \u2013f a", /dash/],
])("%j in a script gets a note, even when strict", async ([command, cause]) => {
  const text = `${MOUNTED}  - chroot: r\n    shell: |\n      true\n      ${command}\n`;
  expect(await problemsOf(text, { strict: true })).toMatchObject([
    { severity: "note", message: expect.stringMatching(cause), place: { line: 7 } },
  ]);
});

test("typography and fences that belong to a text are left alone", async () => {
  const text = `# It\u2019s\u00a0fine\n${MOUNTED}  - echo: l\u2019\u00e9t\u00e9 \u2013 \u{1f469}\u200d\u{1f52c}
  - echo: "\\u00a0"
  - create-file: /README.md
    contents: |
      \`\`\`
      \u2013 \u201cquoted\u201d
`;
  expect(await problemsOf(text)).toEqual([]);
  expect(await problemsOf(`${text}  - echo: "a" b\n`)).toMatchObject([
    { message: expect.stringContaining("not valid YAML") },
  ]);
});
