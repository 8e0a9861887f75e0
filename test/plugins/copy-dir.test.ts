import {
  asNobody,
  buildTest,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const USERS = [
  { "create-file": "/etc/passwd", contents: "daemon:x:901:902::/:" },
  { "create-file": "/etc/group", contents: "daemon:x:902:" },
];

buildTest(
  "keeps modes less the umask, keeps links, and looks names up in the image",
  THOROUGH,
  async ({ box }) => {
    box.write("tree/bin/run", "x", 0o777);
    sh("chmod 777 tree/bin; ln -s /etc/shadow tree/link", box.directory);
    const image = await box.steps([
      ...USERS,
      {
        "copy-dir": "/opt/app",
        src: "tree",
        user: "daemon",
        group: "daemon",
        umask: "0027",
        perm: "0711",
      },
    ]);
    expect(image.stat("/opt/app")).toMatchObject({ mode: 0o710, uid: 901, gid: 902 });
    expect(image.stat("/opt/app/bin")).toMatchObject({ mode: 0o750, uid: 901 });
    expect(image.stat("/opt/app/bin/run")).toMatchObject({ mode: 0o750, uid: 901, gid: 902 });
    expect(image.stat("/opt/app/link")).toMatchObject({ type: "symlink", target: "/etc/shadow" });
  },
);

buildTest("directories that exist keep their owner and mode", async ({ box }) => {
  box.write("tree/etc/new", "x");
  sh("chmod 700 tree/etc", box.directory);
  const image = await box.steps([...USERS, { "copy-dir": "/", src: "tree", uid: 5 }]);
  expect([image.stat("/etc"), image.stat("/etc/new")]).toMatchObject([
    { mode: 0o755, uid: 0 },
    { uid: 5 },
  ]);
});

buildTest("a name that only the host has is an error", async ({ box }) => {
  box.write("tree/a", "");
  expect(
    (await box.attempt([...diskSteps(), { "copy-dir": "/", src: "tree", user: "root" }])).stderr,
  ).toContain('the image has no user "root"');
});

const CAPABILITY = "security.capability";

/** Makes a tree with all that is easy to lose. */
const RICH_TREE = String.raw`mkdir -p tree/d tree/boot; cd tree; odd=$(printf 'caf\351\n\\n')
  echo ping >ping; chmod 4755 ping; setcap cap_net_raw=ep ping; ln ping d/ping; ln ping boot/ping
  ln ping boot/pong; truncate -s 5M sparse; echo end >>sparse; cp sparse boot/sparse
  mkdir "$odd"; echo odd >"$odd/$odd"; ln -s "$odd" link; setfattr -n user.a -v 1 d "$odd/$odd"`;

for (const backend of ["loop", "staged", "rootless"]) {
  buildTest(
    `keeps capabilities, hard links, holes and odd names, and copes with FAT: ${backend}`,
    backend === "rootless" ? {} : THOROUGH,
    async ({ box, needs }) => {
      needs("setcap", "setfattr", "mkfs.vfat", "mcopy");
      if (backend === "rootless") needs("newuidmap", "a checkout and Node that others can read");
      // This comes first, since a change of owner clears capabilities.
      const user = backend === "rootless" ? asNobody(box) : {};
      sh(RICH_TREE, box.directory);
      const { stderr } = await box.build(
        [
          ...partitionSteps("gpt", ["root", "boot"], [1, 20, 40]),
          { mkfs: "ext4", partition: "root" },
          { mkfs: "vfat", partition: "boot" },
          { mount: "root" },
          { mount: "boot", "mount-on": "root", dirname: "/boot" },
          { "copy-dir": "/", src: "tree", uid: 5 },
          { "create-file": "/boot/pong", contents: "pong" },
        ],
        ["--backend", backend === "loop" ? "loop" : "staged"],
        user,
      );
      expect(stderr).not.toContain("warning");
      const image = box.image();
      expect(image.stat("/ping")).toMatchObject({ mode: 0o4755, uid: 5 });
      expect(image.stat("/d/ping").inode).toBe(image.stat("/ping").inode);
      expect(image.debugfs("ea_list /ping")).toContain(`${CAPABILITY} (20) = 01 00 00 02 00 20`);
      expect(Number(/Blockcount: (\d+)/.exec(image.debugfs("stat /sparse"))[1])).toBeLessThan(20);
      expect(image.debugfs("ea_list /d")).toContain("user.a");
      const read = String.raw`mkdir view; mount -o ro,loop,offset=1M test.img view
        cmp tree/sparse view/sparse; getfattr --only-values -n user.a view/link/caf*
        diff -r --no-dereference -x boot -x lost+found tree view`;
      box.write("read.sh", read);
      expect(sh("unshare --mount sh -e read.sh", box.directory)).toBe("1");
      expect(
        sh("for name in ping pong; do mtype -i test.img@@20M ::$name; done", box.directory),
      ).toBe("ping\npong");
    },
  );
}

buildTest("ACLs are copied only on request", THOROUGH, async ({ box, needs }) => {
  needs("setfacl");
  sh(
    "mkdir -p tree/d; touch tree/f; setfacl -m u:7:rw tree/f; setfacl -dm u:7:r tree/d",
    box.directory,
  );
  const image = await box.steps([
    { "copy-dir": "/without", src: "tree" },
    { "copy-dir": "/with", src: "tree", acls: true, umask: "0002" },
  ]);
  const hasAcl = (path) => image.debugfs(`ea_list ${path}`).includes("posix_acl");
  expect(["/without/f", "/without/d", "/with/f", "/with/d"].filter(hasAcl)).toEqual([
    "/with/f",
    "/with/d",
  ]);
  expect(image.stat("/with/f").mode).toBe(0o664);
});

buildTest(
  "two paths to one place mix up neither hard links nor attributes",
  THOROUGH,
  async ({ box, needs }) => {
    needs("setfattr");
    const outside = box.write("outside", "host");
    sh(
      `mkdir -p tree/bin tree/usr/bin; cd tree; echo first >bin/a; ln bin/a z; echo second >usr/bin/a
    echo same >bin/b; ln bin/b usr/bin/b
    echo c >bin/c; setfattr -n user.a -v 1 bin/c; ln -s ${outside} usr/bin/c`,
      box.directory,
    );
    const image = await box.steps([
      onHost("mkdir -p $ROOT/usr/bin; ln -s usr/bin $ROOT/bin"),
      { "copy-dir": "/", src: "tree" },
    ]);
    expect(["/usr/bin/a", "/z", "/usr/bin/b"].map((path) => image.read(path))).toEqual([
      "second\n",
      "first\n",
      "same\n",
    ]);
    expect(sh(`getfattr -d ${outside}`)).toBe("");
  },
);
