import fc from "fast-check";
import { buildTest, diskSteps, expect, onHost } from "../support/index.js";
import { underGuestKernel } from "./guest-kernel.js";

const piece = fc.constantFrom(..."aA1 .+[č😀語", "aux", "long name", ".txt", ".TXT");
const name = fc
  .array(piece, { minLength: 1, maxLength: 5 })
  .map((pieces) => pieces.join(""))
  .filter((text) => !/(^| )\.*$/.test(text));
const directory = fc.constantFrom("EFI/BOOT", "EFI/boot", "efi/Boot.", "con", "[x]");

/** Each file holds the same text, since two spellings of a name with different texts are refused. */
const commands = fc
  .sample(fc.tuple(directory, name, fc.constantFrom("true", "ln", "ln -s")), 150)
  .map(([parent, file, link], index) => {
    const copy = `${link} './${file}' copy${index} || cp './${file}' copy${index}`;
    const write = `[ -e './${file}' ] || seq 900 >'./${file}'`;
    return `(mkdir -p '${parent}'; cd '${parent}'; ${write}; ${copy})`;
  });

buildTest("staged FAT holds what the kernel's driver makes of the same script", async ({ box }) => {
  const [mkimg, mklabel, mkpart] = diskSteps();
  const mkfs = { mkfs: "vfat", partition: "root", options: "-F 32" };
  const script = onHost(['cd "$ROOT"', ...commands].join("\n"));
  await box.build([mkimg, mklabel, mkpart, mkfs, { mount: "root" }, script], ["--backend=staged"]);
  const output = await underGuestKernel(
    box,
    `vmdb2-ts --output kernel.img --backend loop test.vmdb >&2
    for image in test kernel; do
      mkdir /run/$image; mount -t vfat -o ro,utf8,loop,offset=1048576 $image.img /run/$image
      (cd /run/$image; find . -type f -exec cksum {} + -o -print | sort); echo ---
    done`,
  );
  const [staged, kernel] = output.split("---\n");
  expect(kernel).toContain("😀");
  expect(staged).toBe(kernel);
});
