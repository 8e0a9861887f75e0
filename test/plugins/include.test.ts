import { plan } from "vmdb2-ts";
import { expect, test, THOROUGH } from "../support/index.js";

const planned = (box, name, options = {}) =>
  plan({ spec: box.path(name), output: "out.img", ...options });

test("paths start at the including file, and variables go from the outside in", async ({ box }) => {
  box.write(
    "top.vmdb",
    `variables: {a: top, b: "{{ a }}!", c: top, version: 1.10, list: [x, y]}
steps:
- {include: lib/one.vmdb, variables: {c: given}}
- echo: "{{ c }} {{ d | default('unset') }} {{ version }} {{ list | join }}"`,
  );
  box.write(
    "lib/one.vmdb",
    "variables: {a: one, c: one, d: one}\nsteps:\n- include: two.vmdb\n  unless: rootfs_unpacked",
  );
  box.write("lib/two.vmdb", "steps:\n- echo: '{{ a }} {{ b }} {{ c }} {{ d }}'");
  const { steps } = await planned(box, "top.vmdb", { variables: { a: "line" } });
  expect(steps.map(({ number, values, unless }) => [number, values.echo, unless])).toEqual([
    [1, "line line! given one", ["rootfs_unpacked"]],
    [2, "top unset 1.10 xy", []],
  ]);
});

test(
  "errors name the included file; a cycle, a missing file and a flood are refused",
  THOROUGH,
  async ({ box }) => {
    box.write("a.vmdb", "steps:\n- include: b.vmdb\n- include: none.vmdb\n- include: /dev/zero");
    box.write("b.vmdb", "steps:\n- mkimg: x\n- include: ./a.vmdb");
    const { message } = await planned(box, "a.vmdb").catch((error) => error);
    expect(message).toMatch(/b.vmdb:2:3: step 1 \(mkimg\): the key "size" is missing/);
    expect(message).toMatch(/b.vmdb:3:3: .*cycle: \S+a.vmdb -> \S+b.vmdb -> \S+a.vmdb/);
    expect(message).toMatch(/a.vmdb:3:3: .*cannot read \S+none.vmdb: no such file/);
    expect(message).toContain("/dev/zero is not a regular file");

    for (let n = 0; n < 30; n++)
      box.write(`${n}.vmdb`, `steps: [{include: ${n + 1}.vmdb}, {include: ${n + 1}.vmdb}]`);
    box.write("30.vmdb", "steps: [{echo: x}]");
    await expect(planned(box, "0.vmdb")).rejects.toThrow(
      "with its includes, the spec is larger than 4 MiB",
    );
  },
);
