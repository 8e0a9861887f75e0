import { buildTest, diskSteps, expect, onHost, sh, THOROUGH } from "../support/index.js";

buildTest(
  "a link is followed with a warning, or replaced on request",
  THOROUGH,
  async ({ box }) => {
    const names = ["copied", "created", "tree", "quiet", "copied2", "created2", "tree2", "fstab"];
    box.write("new", "new");
    box.write("one/etc/tree", "new");
    box.write("one/bin/tool", "new");
    box.write("two/etc/tree2", "new");
    box.write("two/bin/other", "new");
    const { stderr } = await box.build([
      ...diskSteps(),
      onHost(`cd $ROOT; mkdir -p etc old usr/bin; ln -s usr/bin bin; ln -s old dir
      for name in ${names.join(" ")}; do printf old >old/$name; ln -s /old/$name etc/$name; done
      printf old >old/hard; ln old/hard etc/hard`),
      { "copy-file": "/etc/copied", src: "new" },
      { "create-file": "/etc/created", contents: "new" },
      { "copy-dir": "/", src: "one" },
      { "create-file": "/etc/quiet", contents: "new", "replace-link": false },
      { "copy-file": "/etc/copied2", src: "new", "replace-link": true },
      { "create-file": "/etc/created2", contents: "new", "replace-link": true },
      { "copy-dir": "/", src: "two", "replace-link": true },
      { "create-file": "/bin/script", contents: "new" },
      { "create-file": "/etc/hard", contents: "new" },
      { "create-dir": "/bin" },
      { "create-dir": "/dir", perm: "0700" },
      { fstab: "root" },
    ]);
    const warned = [...stderr.matchAll(/warning.* is a symbolic link.* (\S+)$/gm)];
    expect([...new Set(warned.map((match) => match[1]))]).toEqual([
      "/old/copied",
      "/old/created",
      "/old/tree",
      "/old",
      "/old/fstab",
    ]);
    const image = box.image();
    for (const name of ["copied", "created", "tree", "quiet"])
      expect(image.read(`/old/${name}`)).toBe("new");
    for (const name of ["copied2", "created2", "tree2", "hard"])
      expect([image.read(`/old/${name}`), image.read(`/etc/${name}`)]).toEqual(["old", "new"]);
    expect(image.list("/usr/bin")).toEqual(["other", "script", "tool"]);
  },
);

buildTest("copy-file keeps holes, and makes none in a file without any", async ({ box }) => {
  sh("head -c 1M /dev/zero >full; yes | head -c 1M >holed; truncate -s 1G holed", box.directory);
  const image = await box.steps(["full", "holed"].map((src) => ({ "copy-file": `/${src}`, src })));
  expect(image.debugfs("stat /full")).toMatch(/Size: 1048576\n[^]*Blockcount: 2048\n/);
  expect(image.debugfs("stat /holed")).toMatch(/Size: 1073741824\n[^]*Blockcount: 2048\n/);
});
