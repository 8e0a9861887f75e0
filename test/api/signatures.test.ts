// signatures.json has every export of the last release, each type that those lead to, and all their
// members. A later release may add to it. It must not be edited to let a change pass.
import { readFileSync } from "node:fs";
import { readApi } from "../../scripts/api/read.js";
import { expect, test, THOROUGH } from "../support/index.js";

/** What has since come to take more: each released text, and the one that replaces it. */
const WIDENED = {
  '"architecture" | "keyring">): Tool[]': '"architecture"> & Partial<BootstrapOptions>): Tool[]',
};

test("all that was released keeps its name and its signature", THOROUGH, () => {
  const api = readApi({ "vmdb2-ts": "src/index.ts", "vmdb2-ts/testing": "src/testing/index.ts" });
  const present = api.flatMap(({ module = "unexported", kind, name, code = "", members }) => [
    `${module}: ${kind} ${name} ${code}`.trim(),
    ...members.map((member) => `${name}.${member.code}`),
  ]);
  const released = JSON.parse(readFileSync("test/api/signatures.json", "utf8"));
  expect(released.filter((line) => line.startsWith("vmdb2-ts")).length).toBeGreaterThan(90);
  const widen = (line) =>
    Object.entries(WIDENED).reduce((text, [old, now]) => text.replace(old, now), line);
  // A type may also come to be exported.
  const isKept = (line) =>
    [widen(line), line.replace("unexported", "vmdb2-ts")].some((one) => present.includes(one));
  expect(released.filter((line) => !isKept(line))).toEqual([]);
});
