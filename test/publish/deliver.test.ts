import { readdirSync, readFileSync } from "node:fs";
import { device, expect, test, THOROUGH } from "../support/index.js";

const PLUGIN = `import { defineStep, key } from "vmdb2-ts";
export default defineStep({
  name: "sector", summary: "", keys: { sector: key.resultFile(), of: key.disk(), then: key.text().default("true") },
  async run({ sector, of, then }, { state, deliver }) {
    const disk = await state.disk(of);
    deliver(sector, async (file, built) => {
      await built.run(["dd", "if=" + built.pathOf(disk), "of=" + file, "count=1", "status=none"]);
      await built.run([then]);
    });
  },
});`;

const steps = (more = {}) => [
  { mkimg: device, size: "8M" },
  { sector: "first", of: device, ...more },
  { mklabel: "msdos", device },
];

test(
  "a step's file is made from the raw, finished image, and appears only with it",
  THOROUGH,
  async ({ box, needs }) => {
    needs("parted", "gzip");
    const flags = ["--plugin", box.write("sector.ts", PLUGIN), "--compress=gzip", "--output=a.gz"];
    box.write("first", "earlier");
    const failed = await box.attempt(steps({ then: "false" }), flags);
    expect([failed.status, failed.stderr]).toEqual([1, expect.stringContaining("step 2 (sector)")]);
    expect(readdirSync(box.directory).filter((name) => /first|gz/.test(name))).toEqual(["first"]);
    expect(readFileSync(box.path("first"), "utf8")).toBe("earlier");

    expect((await box.build(steps(), flags)).stderr).toBe("");
    expect(readFileSync(box.path("first")).subarray(510).toString("hex")).toBe("55aa");
    expect((await box.attempt(steps({ sector: "./a.gz" }), flags)).stderr).toMatch(
      /a.gz is the "\w+" of step 1, and would be overwritten/,
    );
  },
);
