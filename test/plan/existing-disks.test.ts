import { expect, problemsOf, sh, test } from "../support/index.js";

const open = { kpartx: "{{ image }}", tags: ["root"] };
const script = (shell) => [{ mount: "root" }, { shell, "root-fs": "root" }];

async function remarks(box, steps, options) {
  const paths = Object.entries(options).map(([name, file]) => [name, file && box.path(file)]);
  const problems = await problemsOf(JSON.stringify({ steps }), Object.fromEntries(paths));
  return problems.map(({ severity, message }) =>
    `${severity}: ${message}`.replaceAll(`${box.directory}/`, ""),
  );
}

test.for([
  [[open], ["warning: this step changes vendor.img in place, and no step makes new.img"]],
  [[open, ...script("echo {{ output }}")], [expect.stringContaining("no step makes new.img")]],
  [
    [{ mkimg: "{{ image }}", size: "1M" }],
    ["warning: this step makes vendor.img, and no step makes new.img"],
  ],
  [[open, ...script("cp {{ image }} {{ output }}")], []],
  [[open, { mkimg: "{{ output }}", size: "1M" }], []],
])("an --output that no step makes is warned of: %#", async ([steps, wanted], { box }) => {
  box.write("vendor.img", Buffer.alloc(1024));
  expect(await remarks(box, steps, { image: "vendor.img", output: "new.img" })).toEqual(wanted);
  expect(await remarks(box, [open], { image: "vendor.img", output: undefined })).toEqual([]);
});

test.for([
  ["qemu-img convert -O qcow2 raw a.img", "a qcow2 image"],
  ["qemu-img convert -O vpc raw a.img", "a vhd image"],
  ["qemu-img convert -O vmdk raw a.img", "a vmdk image"],
  ["xz <raw >a.img", "compressed with xz"],
  ["gzip <raw >a.img", "compressed with gzip"],
  ["zip -q a.zip raw; mv a.zip a.img", "a zip archive"],
])(
  "an --image that is not raw is named as what it is: %s",
  async ([make, kind], { box, needs }) => {
    needs("qemu-img", "xz", "zip");
    sh(`truncate -s 1M raw; ${make}`, box.directory);
    const [message, options] = [
      `a.img is ${kind}, and only a raw image can be changed`,
      { output: "a.img" },
    ];
    expect(await remarks(box, [open], options)).toEqual([`error: ${message}`]);
    const relabel = { mklabel: "gpt", device: "{{ image }}" };
    expect(await remarks(box, [relabel], options)).toEqual([`warning: ${message}`]);
  },
);
