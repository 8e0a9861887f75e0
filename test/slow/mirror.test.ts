import { readFile, rm } from "node:fs/promises";
import { execa } from "execa";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, diskSteps, expect, inImage, sh } from "../support/index.js";
import { hasLogin, hostApt, startProxy } from "../support/proxy.js";

const PASSWORD = "s3cret-of-the-host";

buildTest.for(["mmdebstrap", "debootstrap"])(
  "%s builds from a mirror behind a proxy and a password, which only the host's apt knows",
  async (tool, { box, needs, skip }) => {
    needs(tool, "zstd");
    const real = await hostMirror(new Runner());
    skip(!real, "this host's apt sources name no Debian mirror");
    let downloads = 0;
    const proxy = await startProxy(async ({ pathname }, request) => {
      if (!hasLogin(request, `me:${PASSWORD}`)) return { status: 401 };
      const file = box.path(`download-${downloads++}`);
      const download = [
        "-o",
        "APT::Sandbox::User=root",
        "download-file",
        pathname.replace("/debian", real),
        file,
      ];
      const { failed } = await execa("/usr/lib/apt/apt-helper", download, { reject: false });
      return failed ? { status: 404 } : { body: await readFile(file).finally(() => rm(file)) };
    });
    const env = hostApt(box, {
      sources: `deb http://me:${PASSWORD}@mirror.invalid/debian bookworm main`,
      settings: `Acquire::http::Proxy "${proxy.url}";`,
    });
    const steps = [
      ...diskSteps({ size: "1G" }).map((step) =>
        step.mount ? { ...step, zerofree: false } : step,
      ),
      // Only debootstrap takes a target that is not empty.
      ...(tool === "debootstrap" ? [{ "create-file": "/occupant", contents: "" }] : []),
      { debootstrap: "bookworm", target: "root", variant: "minbase", require_empty_target: false },
      { apt: "install", tag: "root", packages: ["hello"] },
      inImage("apt-get install -y ed"),
    ];
    const { stdout } = await box.build(steps, ["--log=log"], { env });
    expect(stdout).not.toContain("not cached");
    const image = box.image();
    expect(image.read("/etc/apt/sources.list")).toBe(
      "deb http://mirror.invalid/debian bookworm main\n",
    );
    expect(image.read("/var/lib/dpkg/status").match(/^Package: (ed|hello)$/gm)).toHaveLength(2);
    const archives = `for entry in cache/*/v1/*.step; do
      tail -c +$((163 + $(head -n 1 $entry | cut -d' ' -f3 | sed 's/^0*//'))) $entry | zstd -dcf; done >archives`;
    expect(sh(`grep -c 'sh ${tool} ' log; ${archives}; test -s archives`, box.directory)).toBe("1");
    expect(sh(`grep -ral ${PASSWORD} test.img log cache archives host/etc`, box.directory)).toBe(
      "host/etc/sources.list",
    );
  },
);
