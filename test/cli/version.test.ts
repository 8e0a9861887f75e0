import { execa } from "execa";
import { buildTest, diskSteps, expect, onHost, sh, THOROUGH } from "../support/index.js";

buildTest(
  "the version, the cache and the SBOM tell builds of different code apart",
  THOROUGH,
  async ({ box }) => {
    const checkout = process.cwd();
    sh(
      `mkdir other; cd ${checkout}; cp -a src plugins scripts dist *.json ${box.path("other")}`,
      box.directory,
    );
    sh(`ln -s ${checkout}/node_modules other`, box.directory);
    const id = () => sh("other/scripts/code-id", box.directory);
    const { stdout: version } = await box.run(["--version"]);
    sh("echo >>other/plugins/apt/README.md", box.directory);
    expect(version).toMatch(new RegExp(`^\\d+\\.\\d+\\.\\d+\\+${id()}$`));
    sh("cd other; echo >>src/network/wget.sh; scripts/code-id >dist/code-id", box.directory);
    expect(version).not.toContain(id());

    const status =
      "mkdir -p $ROOT/var/lib/dpkg; touch $ROOT/var/lib/dpkg/status; echo >>$ROOT/var/lib/dpkg/status";
    const steps = [...diskSteps(), { ...onHost(status), cache: true }];
    await box.build(steps);
    expect((await box.build(steps)).stdout).toContain("from the cache");
    const flags = ["-ob.img", "--sbom=b.json", "--cache-dir=cache/vmdb2-ts", "test.vmdb"];
    const { stdout } = await execa(process.execPath, ["other/dist/src/cli/main.js", ...flags], {
      cwd: box.directory,
      env: { TMPDIR: box.path("tmp") },
    });
    expect(stdout).toContain("the version of vmdb2-ts changed");
    expect(sh("cat b.json", box.directory)).toContain(`+${id()}"`);
  },
);
