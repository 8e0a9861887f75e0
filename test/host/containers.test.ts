// What containers do to a build, made with unshare alone. test/slow/containers has real ones.
import { readdirSync, readFileSync } from "node:fs";
import { namespaceRefusal } from "../../src/host/machine/namespace-refusal.js";
import {
  asNobody,
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  onHost,
  test,
  THOROUGH,
  treeOf,
} from "../support/index.js";

const UNPRIVILEGED = 'setpriv --bounding-set=-sys_admin "$@"';

/** A PID namespace with a part of /proc masked, whose root may not mount. `script` starts the build. */
const inPod = (script = UNPRIVILEGED) => ({
  under: [
    ...["unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-ec"],
    `mount --bind /dev/null /proc/version; mount --bind -o ro /proc/sys /proc/sys; ${script}`,
    "sh",
  ],
});
const LIST_SLEEPERS =
  "for p in /proc/[0-9]*; do xargs -0 <$p/cmdline; done | grep '^sleep 9' >sleepers";
const sleepers = (box) => readFileSync(box.path("sleepers"), "utf8");

buildTest(
  "under a masked /proc, scripts work as usual, and only their daemons are ended",
  async ({ box }) => {
    const steps = [
      ...busyboxSteps(),
      onHost(`mkdir -p $ROOT/proc; mount -t proc none $ROOT/proc; cat $ROOT/proc/self/comm >$ROOT/host
      umount $ROOT/proc; mount -o bind /proc $ROOT/proc; umount $ROOT/proc; test ! -e $ROOT/proc/self
      env -i setsid sleep 91 &`),
      { "virtual-filesystems": "root" },
      inImage(
        `hostname >/name; cat /proc/$$/comm >/own; test -d /proc/1/root/; test ! /proc/1/root -ef /`,
      ),
    ];
    const image = await box.steps(steps, [], inPod(`sleep 92 & ${UNPRIVILEGED}; ${LIST_SLEEPERS}`));
    expect(["/host", "/name", "/own"].map((path) => image.read(path))).toEqual([
      "cat\n",
      "localhost\n",
      "sh\n",
    ]);
    expect(sleepers(box)).toBe("sleep 92\n");
  },
);

buildTest(
  "under a masked /proc, a killed worker's processes end too",
  THOROUGH,
  async ({ box }) => {
    const steps = [...diskSteps(), onHost("env -i setsid sleep 91 & kill -KILL $PPID; sleep 93")];
    const script = `sleep 92 & ${UNPRIVILEGED} || true; ${LIST_SLEEPERS}`;
    expect((await box.attempt(steps, [], inPod(script))).stderr).toContain("the build was killed");
    expect(sleepers(box)).toBe("sleep 92\n");
    await box.build(diskSteps(), [], inPod());
  },
);

buildTest("root builds in a user namespace whose ids are in two ranges", async ({ box }) => {
  box.write("map", "0 0 1\n1 300000 65536\n");
  const script = `mkfifo mapped; unshare --user sh -c 'read _ <mapped; exec ${UNPRIVILEGED}' sh "$@" &
    until [ "$(readlink /proc/$!/ns/user)" != "$(readlink /proc/self/ns/user)" ]; do sleep .05; done
    cat map >/proc/$!/uid_map; cat map >/proc/$!/gid_map; echo >mapped; wait $!`;
  const steps = [onHost("touch $ROOT/a; chown 65534:7 $ROOT/a")];
  const image = await box.steps(steps, [], { under: ["sh", "-ec", script, "sh"] });
  expect(image.stat("/a")).toMatchObject({ uid: 65534, gid: 7 });
});

buildTest(
  "an ordinary user's commands do not see the host's name",
  THOROUGH,
  async ({ box, needs }) => {
    needs("newuidmap", "a checkout and Node that others can read");
    const image = await box.steps(
      [...busyboxSteps(), inImage("hostname >/name")],
      [],
      asNobody(box),
    );
    expect(image.read("/name")).toBe("localhost\n");
  },
);

buildTest.for([
  ["beside the image", "test.img", "overlayfs", /^$/],
  ["in memory, with a warning", "top/test.img", "tmpfs", /"root" is staged in memory, since/],
])(
  "with TMPDIR on overlayfs, a volume is staged %s",
  async ([, output, type, warning], { box }) => {
    const script = `mkdir lower upper work top
    mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work test-disk top
    TMPDIR=$PWD/top VMDB2_TS_STAGE=disk exec "$@"`;
    const { stderr } = await box.build(
      [...diskSteps(), onHost("stat -f -c %T $ROOT >type; echo kept >$ROOT/a")],
      ["--backend=staged", `--output=${output}`],
      { under: ["unshare", "--mount", "sh", "-ec", script, "sh"] },
    );
    expect([readFileSync(box.path("type"), "utf8"), stderr]).toEqual([
      `${type}\n`,
      expect.stringMatching(warning),
    ]);
    expect(box.image(output.replace("top", "upper")).read("/a")).toBe("kept\n");
  },
);

// A pod's volumes have the set-group-id bit if it has an fsGroup.
buildTest.for([
  ["under TMPDIR", ""],
  [
    "beside the image",
    "mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work test-disk tmp",
  ],
])(
  "files staged %s inherit nothing from the host's directory",
  async ([, mount], { box, needs }) => {
    needs("setfacl");
    const script = `mkdir lower upper work; chgrp 33 . tmp; chmod g+s . tmp; setfacl -dm u:7:rwx . tmp
    ${mount}
    VMDB2_TS_STAGE=disk exec "$@"`;
    const under = ["unshare", "--mount", "sh", "-ec", script, "sh"];
    await box.steps([onHost("mkdir $ROOT/d; touch $ROOT/d/f")], ["--backend=staged"], { under });
    const described = [...treeOf(box, "test.img").lines].filter((line) => /\t[df] |acl/.test(line));
    expect(described).toEqual([".\td 755 0 0 ", "./d\td 755 0 0 ", "./d/f\tf 644 0 0 "]);
  },
);

buildTest("a dry run names a refusal, and root is not told to use sudo", async ({ box }) => {
  const script = `exec setpriv --bounding-set=-sys_admin,-setuid "$@"`;
  const options = { under: ["sh", "-ec", script, "sh"] };
  const { status, stderr } = await box.attempt(diskSteps({ type: "xfs" }), ["--dry-run"], options);
  expect([status, stderr]).toEqual([0, expect.stringMatching(/--privileged[^]*root lacks SETUID/)]);
  expect(stderr).not.toContain("sudo");
  expect(readdirSync(box.path("tmp"))).toEqual([]);
});

const RESTRICTED = { name: "kernel.apparmor_restrict_unprivileged_userns", allows: "0" };
const NONE_ALLOWED = { name: "user.max_user_namespaces", allows: "10000" };

test.for([
  ["enter", { seccomp: true }, ["seccomp=unconfined"]],
  [
    "enter",
    { seccomp: true, appArmor: "docker-default" },
    ["seccomp=unconfined", "apparmor=unconfined"],
  ],
  ["mount", { seccomp: true, appArmor: "containers-default" }, ["apparmor=unconfined"]],
  ["enter", { seccomp: true, sysctls: [NONE_ALLOWED] }, ["user.max_user_namespaces=10000"]],
  [
    "enter",
    { seccomp: true, sysctls: [RESTRICTED] },
    ["seccomp=unconfined", `${RESTRICTED.name}=0`],
  ],
  ["mount", { sysctls: [RESTRICTED] }, [`${RESTRICTED.name}=0`]],
])("a refusal at %s under %j asks for just what is in the way", ([stage, facts, settings]) => {
  const { hint } = namespaceRefusal(stage, [], { seccomp: false, sysctls: [], ...facts });
  expect(hint.match(/[\w.]+=\w+/g)).toEqual(settings);
});
