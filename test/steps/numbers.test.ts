import { statSync } from "node:fs";
import fc from "fast-check";
import { parseSize } from "../../src/steps/numbers.js";
import { expect, planText, sh, test } from "../support/index.js";

async function modeOf(key, written) {
  const { steps, problems } = await planText(
    `steps:\n  - {kpartx: a, tags: r}\n  - mount: r\n  - {copy-dir: /a, src: a, ${key}: ${written}}\n`,
  );
  return [steps[2].values[key].toString(8), problems.length > 0];
}

test.for([
  ["0644", "644", false],
  ["0670", "670", false],
  ["01204", "1204", false],
  ["0o600", "600", false],
  ["420", "644", false],
  ["493", "755", false],
  ["384", "600", false],
  ["511", "777", false],
  ["416", "640", false],
  ["1023", "1777", false],
  ["0", "0", false],
  ['"420"', "420", false],
  ['"0755"', "755", false],
  ...[
    "644",
    "755",
    "440",
    "400",
    "444",
    "600",
    "700",
    "750",
    "640",
    "777",
    "555",
    "1777",
    "4755",
    "2775",
  ].map((mode) => [mode, mode, true]),
])("perm: %s is the mode %s", async ([written, octal, warned]) => {
  expect(await modeOf("perm", written)).toEqual([octal, warned]);
});

test.for([
  ["0022", "22", false],
  ["18", "22", false],
  ["22", "22", true],
  ["77", "77", true],
  ["27", "27", true],
])("umask: %s is the mask %s", async ([written, octal, warned]) => {
  expect(await modeOf("umask", written)).toEqual([octal, warned]);
});

test("sizes are qemu-img's", ({ box, needs }) => {
  needs("qemu-img");
  const size = fc.oneof(
    fc.integer({ min: 1, max: 1e7 }).map(String),
    fc
      .tuple(
        fc.integer({ min: 1, max: 999 }),
        fc.constantFrom("", ".5", ".25", ".1", ".33"),
        fc.constantFrom(..."kKMmGg"),
      )
      .map((parts) => parts.join("")),
  );
  fc.assert(
    fc.property(size, (text) => {
      sh(`qemu-img create -f raw a.img ${text}`, box.directory);
      expect(parseSize(text)).toBe(statSync(box.path("a.img")).size);
    }),
    { numRuns: 40 },
  );
});
