import { open } from "node:fs/promises";
import fc from "fast-check";
import { inspectTable } from "../../src/check/disk/table.js";
import { expect, sh, tableOf, test } from "../support/index.js";

const SIZE = 32 << 20;

async function inspect(path) {
  const file = await open(path);
  const { size } = await file.stat();
  return inspectTable({ file, size, sector: 512 }).finally(() => file.close());
}

function partition(box, script) {
  box.write("script", script);
  sh(`rm -f disk; truncate -s ${SIZE} disk; sfdisk -q disk <script`, box.directory);
  return box.path("disk");
}

test("a whole table is read as sfdisk reads it", async ({ box, needs }) => {
  needs("sfdisk");
  const heads = ["label: gpt\n", "label: gpt\ntable-length: 56\n", "label: dos\n,1M\n,,E\n"];
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...heads),
      fc.array(fc.integer({ min: 1, max: 4000 }), { minLength: 1, maxLength: 5 }),
      async (head, sizes) => {
        const disk = partition(box, head + sizes.map((size) => `,${size}\n`).join(""));
        const partitions = tableOf(disk)
          .partitions.filter(({ type }) => type !== "5")
          .map(({ start, size }) => ({ start: start * 512, end: (start + size) * 512 }));
        expect(await inspect(disk)).toEqual({
          partitions: partitions.map((range) => expect.objectContaining(range)),
        });
      },
    ),
    { numRuns: 6 },
  );
});

test.for([
  ["gpt", 510, { fault: "the MBR is overwritten" }],
  ["gpt", 560, { fault: "the primary GPT is overwritten" }],
  ["gpt", 8192, { fault: "the primary GPT is overwritten" }],
  ["gpt", SIZE - 500, { backupFault: "the backup GPT is overwritten" }],
  ["gpt", SIZE - 5000, { backupFault: "the backup GPT is overwritten" }],
  ["dos\n,,E", 446, { fault: "the MBR is overwritten" }],
  ["dos\n,,E", (1 << 20) + 510, { fault: "the EBR at byte 1048576 is overwritten" }],
] as const)("damage is found: %j at byte %i", async ([label, offset, found], { box, needs }) => {
  needs("sfdisk");
  const disk = partition(box, `label: ${label}\n,1M\n,1M\n`);
  sh(`printf xy | dd of=${disk} bs=1 seek=${offset} conv=notrunc`);
  expect(await inspect(disk)).toMatchObject(found);
});
