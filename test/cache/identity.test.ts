import { readdirSync, readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import { expect, inImage, sh, THOROUGH } from "../support/index.js";

const install = (name) => ({ apt: "install", tag: "root", packages: [name] });
const said = ({ stdout }) => stdout.match(/(?<=apt-get install: ).*/g);
const HASH = `$6$saltsalt$${"Ab1".repeat(28)}`;
const PEM = "-----BEGIN PRIVATE KEY-----\nc2hpcHBlZA==\n-----END PRIVATE KEY-----\n";
const HEX = "$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')";

/** The manifests and the unpacked archives of all entries. */
function storedText(box) {
  const directory = box.path("cache/vmdb2-ts/v1");
  return readdirSync(directory)
    .filter((name) => name.endsWith(".step"))
    .map((name) => {
      const text = readFileSync(`${directory}/${name}`, "latin1");
      const start = 162 + Number(text.split(" ")[2]);
      return text.slice(0, start) + sh(`tail -c +${start + 1} ${name} | zstd -dcf`, directory);
    })
    .join();
}

debianTest(
  "known ids are renewed, shipped keys and earlier hashes stay, and generalize clears the same ids",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("debian-ids", "1", {
      files: { "/etc/ssh/ssh_host_rsa_key": PEM, "/etc/demo/test.key": PEM },
      postinst: `mkdir /etc/nvme /etc/iscsi; useradd --system service; cd /etc
        uuid=$(echo ${HEX} | sed -E 's/(.{8})(.{4})(.{4})(.{4})/\\1-\\2-\\3-\\4-/')
        echo nqn.2014-08.org.nvmexpress:uuid:$uuid >nvme/hostnqn; echo $uuid >nvme/hostid
        echo InitiatorName=iqn.1993-08.org.debian:01:${HEX} >iscsi/initiatorname.iscsi; chmod 600 iscsi/*
        printf 'MY_HOSTID="%s"\\nDAY="1"\\n' ${HEX} >popularity-contest.conf; echo ${HEX} >machine-id`,
    });
    const paths = [
      "nvme/hostnqn",
      "nvme/hostid",
      "iscsi/initiatorname.iscsi",
      "popularity-contest.conf",
      "machine-id",
    ];
    const steps = [
      ...debian.steps,
      repository.step,
      { user: "root", "password-hash": HASH },
      install("debian-ids"),
    ];
    const build = async (...more) => {
      const outcome = await box.build(
        [...steps, ...more],
        [...debian.flags, "--variable=password=debian"],
      );
      return { why: said(outcome), ids: paths.map((path) => box.image().read(`/etc/${path}`)) };
    };
    const [first, second] = [await build(), await build()];
    expect(second.why).toEqual(["from the cache"]);
    const form = (text) => text.replace(/[\da-f]/g, "0");
    for (const [index, id] of second.ids.entries()) {
      expect(id).not.toBe(first.ids[index]);
      expect(form(id)).toBe(form(first.ids[index]));
    }
    expect(second.ids[0]).toContain(second.ids[1]);
    const image = box.image();
    expect(image.stat("/etc/iscsi/initiatorname.iscsi").mode).toBe(0o600);
    expect([image.read("/etc/ssh/ssh_host_rsa_key"), image.read("/etc/demo/test.key")]).toEqual([
      PEM,
      PEM,
    ]);
    expect(image.read("/etc/shadow")).toMatch(/^root:\$6\$saltsalt\$(Ab1){28}:[^]*^service:!/m);
    expect(image.stat("/etc/shadow")).toMatchObject({ mode: 0o640, gid: 42 });
    const stored = storedText(box);
    expect(stored).toContain("c2hpcHBlZA==");
    for (const secret of ["saltsalt", first.ids[1].trim(), first.ids[4].trim()])
      expect(stored).not.toContain(secret);

    const cleared = await build({ generalize: "root" });
    expect(cleared.ids).toEqual([
      undefined,
      undefined,
      "GenerateName=yes\n",
      'MY_HOSTID=""\nDAY="1"\n',
      "",
    ]);
    const booted = await build(
      { generalize: "root" },
      { "virtual-filesystems": "root" },
      // generalize spares the files that a later script names.
      inImage(`renew-ids; cd /etc; ls ${paths.join(" ")}`),
    );
    expect(booted.ids.map((id) => form(id))).toEqual([
      ...first.ids.slice(0, 2).map(form),
      form("GenerateName=yes\n"),
      form(first.ids[3]),
      "",
    ]);
  },
);

debianTest(
  "a result with a secret that cannot be renewed is not kept",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const cases = {
      wireguard: [
        `mkdir /etc/wireguard; echo ${HEX} >/etc/wireguard/privatekey`,
        "/etc/wireguard/privatekey is new and private",
      ],
      pem: [
        `echo "-----BEGIN EC $(echo PRIVATE) KEY-----" >/opt/server.pem`,
        "/opt/server.pem is new and private",
      ],
      closed: [
        `mkdir -m 700 /var/lib/db; echo ${HEX} >/var/lib/db/state`,
        "/var/lib/db/state is new and private",
      ],
      password: ["echo root:secret | chpasswd", "/etc/shadow holds a new password hash"],
      token: [
        "echo $AGENT_TOKEN $CI_JOB_ID >/etc/agent",
        "/etc/agent holds one of the build's secrets",
      ],
      fixed: [`echo ${"a1".repeat(16)} >/etc/machine-id`, "holds an id that is new in each build"],
    };
    for (const [name, [postinst]] of Object.entries(cases)) repository.add(name, "1", { postinst });
    const env = { AGENT_TOKEN: "k3y-0f-th3-ag3nt", CI_JOB_ID: "7" };
    const build = (names) =>
      box.build([...debian.steps, repository.step, ...names.map(install)], debian.flags, { env });
    const first = await build(Object.keys(cases));
    expect(said(first)).toEqual(
      Object.values(cases).flatMap(([, why]) => [
        "not in the cache: no earlier result of it is stored",
        expect.stringContaining(why),
      ]),
    );
    expect(first.stderr).toContain("VMDB2_TS_PASS_ENV=CI_JOB_ID");
    expect(box.image().read("/etc/agent")).toBe(`${env.AGENT_TOKEN}\n`);
    expect(said(await build(["wireguard"]))[0]).toBe(
      "not in the cache: its last result could not be kept",
    );
  },
);
