import { readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import {
  diskSteps,
  expect,
  inImage,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const bootstrap = (more) => ({ debootstrap: "bookworm", target: "root", ...more });

debianTest(
  "the system works, and holds nothing of the host or the builder",
  THOROUGH,
  async ({ box, debian }) => {
    const names = sh(`tar -tf ${debian.tarball}`);
    expect(names).not.toMatch(
      /etc\/resolv.conf|sbin\/policy-rc.d|eatmydata|mmdebstrap|vmdb2-ts|\.deb$/m,
    );
    await box.build(
      [...debian.steps, bootstrap({ unless: "rootfs_unpacked" }), inImage("dpkg --audit >/audit")],
      debian.flags,
    );
    const image = box.image();
    expect(["/audit", "/etc/hostname", "/etc/resolv.conf"].map((path) => image.read(path))).toEqual(
      ["", "localhost\n", undefined],
    );
    expect(image.list("/var/lib/apt/lists").join()).toContain("Packages");
    expect(image.read("/etc/debian_version")).toMatch(/^12\./);
  },
);

debianTest(
  "a machine-id that is the host's does not stay",
  THOROUGH,
  async ({ box, debian, needs }) => {
    needs("/etc/machine-id");
    const id = "0123456789abcdef0123456789abcdef\n";
    const under = [
      "unshare",
      "--mount",
      "sh",
      "-ec",
      `mount --bind ${box.write("id", id)} /etc/machine-id; exec "$@"`,
      "sh",
    ];
    await box.build([...debian.steps, onHost("cp /etc/machine-id $ROOT/etc")], debian.flags, {
      under,
    });
    expect(box.image().read("/etc/machine-id")).toSatisfy(
      (text) => /^[\da-f]{32}\n$/.test(text) && text !== readFileSync(box.path("id"), "utf8"),
    );
  },
);

debianTest(
  "a wrong suite, a dead mirror, a foreign key and a missing keyring are told apart",
  THOROUGH,
  async ({ box, repository, needs }) => {
    needs("debootstrap", "gpg");
    const failure = async (more) =>
      (await box.attempt([...diskSteps(), bootstrap({ mirror: repository.url, ...more })])).stderr;
    expect(await failure({ debootstrap: "trixy" })).toContain('has no suite "trixy"');
    expect(await failure({ keyring: "none.gpg" })).toContain("cannot find the file none.gpg");
    sh(
      `mkdir -p -m 700 keys repository/dists/bookworm; export GNUPGHOME=$PWD/keys
    gpg --batch --passphrase '' --quick-generate-key test ed25519
    echo 'Codename: bookworm' | gpg --clearsign >repository/dists/bookworm/InRelease; gpgconf --kill all`,
      box.directory,
    );
    expect(await failure()).toContain('lacks the key that signs "bookworm"');
    repository.sabotage = () => 503;
    repository.requests = [];
    expect(await failure()).toMatch(/cannot reach the mirror .*503/);
    expect(repository.requests).toHaveLength(3);
  },
);

debianTest(
  "files make the target not empty; empty mount points do not",
  THOROUGH,
  async ({ box, repository, needs }) => {
    needs("debootstrap");
    const steps = [
      ...partitionSteps("gpt", ["root", "boot"], [1, 5, 9]),
      ...["root", "boot"].map((partition) => ({ mkfs: "ext4", partition })),
      { mount: "root" },
      { mount: "boot", "mount-on": "root", dirname: "/boot/firmware" },
      { "virtual-filesystems": "root" },
    ];
    const failure = async (...more) =>
      (await box.attempt([...steps, ...more, bootstrap({ mirror: repository.url })])).stderr;
    expect(await failure()).toContain("has no suite");
    expect(await failure({ "create-dir": "/boot/firmware/a" })).toContain(
      "not empty: it holds /boot/firmware/a",
    );
  },
);
