import { buildTest, diskSteps, expect, sh } from "../support/index.js";

const USERS = [
  { "create-file": "/etc/passwd", contents: "daemon:x:901:902::/:" },
  { "create-file": "/etc/group", contents: "daemon:x:902:" },
];

buildTest(
  "keeps modes less the umask, keeps links, and looks names up in the image",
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
