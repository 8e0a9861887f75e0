// The jobs and commands of docs/ci.md, in real containers. They install the checkout's last commit.
import { readFileSync } from "node:fs";
import { load } from "js-yaml";
import { beforeAll } from "vitest";
import { buildTest, diskSteps, expect, onHost, sh, treeOf } from "../support/index.js";
import {
  baseImage,
  dockerProfile,
  HOME,
  podman,
  setUpPodman,
  sharedDirectory,
  succeed,
} from "./container-hosts.js";
import { BUILD_SPECIFIC, inCheckout } from "./support.js";

const PAGE = readFileSync(inCheckout("docs/ci.md"), "utf8");
const [github, gitlab] = PAGE.match(/(?<=```yaml\n)[^]*?(?=```)/g).map((text) => load(text));
const [buildLine, runLine] = /```sh\n([^]*?)```/.exec(PAGE)[1].split("\n");
const UNCONFINED = "--security-opt=seccomp=unconfined";
/** The images that the first tests build and the last compares. */
const IMAGES = `${HOME}/images`;

beforeAll(() => {
  setUpPodman();
  sh(`mkdir -p ${IMAGES}`);
});

/** Runs a job's commands in a directory that holds the examples, and keeps its image as `name`. */
async function runJob(box, name, image, options, command, variables = {}) {
  const work = sharedDirectory(box, "work");
  sh(`cp -r examples/. ${work}; git bundle create -q ${work}/tool.bundle HEAD`, inCheckout(""));
  const all = {
    ...variables,
    VMDB2_TS_URL: "/work/tool.bundle",
    VMDB2_TS_COMMIT: sh("git rev-parse HEAD", inCheckout("")),
  };
  const env = Object.entries(all).map((pair) => `--env=${pair.join("=")}`);
  const place = [`--volume=${work}:/work`, "--workdir=/work"];
  const output = await succeed(
    podman("root", ["run", "--rm", ...options, ...env, ...place, image, ...command]),
  );
  sh(`mv ${work}/test.img ${IMAGES}/${name}.img`);
  return output;
}

buildTest("GitHub's job works with sudo on a host whose Node is too old", async ({ box }) => {
  const image = await baseImage("root", "bookworm", ["npm", "git", "sudo", "ca-certificates"]);
  const commands = github.jobs.image.steps.flatMap(({ run }) => run ?? []);
  const asRunner = `useradd -m runner; echo 'runner ALL=NOPASSWD: ALL' >/etc/sudoers.d/runner
    chown runner . ; exec runuser -u runner -- bash -ec "$0"`;
  const script = [...commands, "! find .vmdb2-cache ~/tool ! -user runner | grep ."].join("\n");
  const output = await runJob(
    box,
    "privileged",
    image,
    ["--privileged"],
    ["sh", "-ec", asRunner, script],
  );
  expect(output).toMatch(/fetching Node[^]*using the loop back end[^]*^running$/m);
});

buildTest("GitLab's job works in a pod with 1 GiB, and so does the Pi example", async ({ box }) => {
  const { script, variables } = gitlab["image-build"];
  const pi = "~/tool/vmdb2-ts --install-deps -o pi.img rpi4.vmdb";
  const image = await baseImage("root", "trixie");
  const command = ["bash", "-ec", [...script, pi].join("\n")];
  const output = await runJob(box, "pod", image, [UNCONFINED, "--memory=1g"], command, variables);
  expect(output).toMatch(/staged back end, in a user namespace[^]*^running$/m);
  expect(output).not.toMatch(/warning: |emulat.* every program/);
  expect(sh("mdir -b -i work/pi.img@@4M ::", box.directory)).toMatch(/vmlinuz-.*-arm64/);
});

buildTest("the Containerfile's image builds under rootless podman", async ({ box }) => {
  const base = await baseImage("nobody", "trixie");
  sh(`git clone -q '${inCheckout("")}' clone; chmod -R a+rX clone`, box.directory);
  const [, verb, ...words] = buildLine.split(" ");
  await succeed(
    podman("nobody", [verb, `--build-arg=BASE=${base}`, ...words], { cwd: box.path("clone") }),
  );

  const work = sharedDirectory(box, "work");
  sh(`cp ${inCheckout("examples/base.vmdb")} ${work}`);
  // podman needs no option, so the one for Docker is left out.
  const line = runLine.replace('"$PWD:/work"', `${work}:/work`).replace(/--security-opt \S+ /, "");
  const output = await succeed(podman("nobody", line.split(" ").slice(1)));
  expect(output).toContain("start the container with --hostname localhost");
  sh(`mv ${work}/test.img ${IMAGES}/rootless.img`);
  const version = await podman("nobody", ["run", "--rm", "vmdb2-ts", "--version"]);
  expect(version.stdout.split("+")[1]).toBe(sh("clone/scripts/code-id", box.directory));
});

/** Runs the Containerfile's image on a small spec, with the sandbox's `work` as its directory. */
function smallBuild(box, steps, options, flags = []) {
  box.spec(steps, "work/a.vmdb");
  const volume = `--volume=${box.path("work")}:/work`;
  return podman("nobody", [
    "run",
    "--rm",
    volume,
    ...options,
    "vmdb2-ts",
    ...flags,
    "-oa.img",
    "a.vmdb",
  ]);
}

buildTest(
  "Docker's default is refused, and each way that the page gives works",
  async ({ box }) => {
    sharedDirectory(box, "work");
    const steps = [...diskSteps(), { "virtual-filesystems": "root" }];
    const docker = dockerProfile(box.path("docker.json"));
    const refused = await smallBuild(box, steps, [docker]);
    expect([refused.exitCode, /sudo|SYS_ADMIN/.test(refused.all)]).toEqual([1, false]);
    const [option] = /--security-opt \S+/.exec(refused.stderr);
    expect((await smallBuild(box, steps, [docker], ["--dry-run"])).stderr).toContain(option);
    await succeed(smallBuild(box, steps, option.split(" ")));

    const calls = /allow these calls:([^.]*)/.exec(PAGE)[1].match(/(?<=`)\w+(?=`)/g);
    const least = dockerProfile(box.path("least.json"), calls);
    expect(await succeed(smallBuild(box, steps, [least]))).not.toContain("note: ");
    const bare = await smallBuild(box, steps, [UNCONFINED, "--cap-drop=SETFCAP"]);
    expect(bare.stderr).toContain("root lacks SETFCAP");
  },
);

buildTest(
  "a container's memory limit is heeded, and named if it ends the build",
  async ({ box }) => {
    const image = await baseImage("root", "trixie");
    sharedDirectory(box, "work");
    box.spec(
      [...diskSteps({ size: "2G" }), onHost("yes | head -c 900M >$ROOT/big")],
      "work/a.vmdb",
    );
    const mounts = [
      `${box.path("work")}:/work`,
      `${inCheckout("")}:/tool:ro`,
      `${process.execPath}:/node:ro`,
    ];
    const script = `apt-get update && apt-get install --yes --no-install-recommends e2fsprogs parted
    build() { /node /tool/dist/src/cli/main.js -o /work/a.img /work/a.vmdb; }
    VMDB2_TS_STAGE=memory build || echo "status $?"; build; ls -A /work`;
    const output = await succeed(
      podman("root", [
        ...["run", "--rm", UNCONFINED, "--memory=512m", "--memory-swap=512m"],
        ...mounts.map((mount) => `--volume=${mount}`),
        ...[image, "sh", "-ec", script],
      ]),
    );
    expect(output).toMatch(/memory ran out at the container's limit of 512 MiB[^]*status 1/);
    expect(output).toMatch(/Built in .*\na.img\na.vmdb$/);
  },
);

buildTest("the three containers built the same packages and files", ({ box }) => {
  sh(`ln -s ${IMAGES}/*.img .`, box.directory);
  const [privileged, ...others] = ["privileged", "pod", "rootless"].map((name) =>
    treeOf(box, `${name}.img`),
  );
  for (const other of others)
    expect(other.differences(privileged).filter((path) => !BUILD_SPECIFIC.test(path))).toEqual([]);
});
