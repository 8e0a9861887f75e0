import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import { expect, inImage, onHost, sh, THOROUGH } from "../support/index.js";

const install = (...packages) => ({ apt: "install", tag: "root", packages });

const PLUGIN = `import { defineStep, key } from "vmdb2-ts";
export default defineStep({
  name: "expect",
  summary: "Announce an install.",
  keys: { expect: key.name() },
  run: (values, { state }) => state.root("root").apt.expect([values.expect]),
});`;

debianTest(
  "a later step's packages are fetched ahead, and used only if they are still the right ones",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const large = randomBytes(9 * 1024 ** 2);
    repository.add("first");
    repository.add("large", "1", { files: { "/large": large } });
    repository.add("replaced", "1", { files: { "/replaced": "new" } });
    sh("cp -a repository later", box.directory);
    repository.add("replaced", "1", { files: { "/replaced": "old" } });

    const steps = [
      ...debian.steps,
      repository.step,
      { expect: "replaced" },
      { expect: "large" },
      install("first"),
      install("large"),
      onHost("cp later/* repository; rm $ROOT/var/lib/apt/lists/*_*"),
      install("replaced"),
      inImage("sha256sum </large >/sum; dpkg --verify large; ls -A / >/top"),
    ];
    const plugin = `--plugin=${box.write("expect.mjs", PLUGIN)}`;
    await box.build(steps, [...debian.flags, plugin, "--no-cache", "--log=log"]);

    const image = box.image();
    expect(image.read("/sum")).toContain(createHash("sha256").update(large).digest("hex"));
    expect(image.read("/replaced")).toBe("new");
    expect(image.read("/top")).not.toContain("vmdb2");
    const fetched = repository.requests.flatMap((url) => /\w+(?=_1_all)/.exec(url) ?? []);
    expect(fetched.filter((name) => name !== "first")).toEqual(["replaced", "large", "replaced"]);
    expect(readFileSync(box.path("log"), "utf8")).toContain("Need to get 0 B/9");
  },
);

debianTest(
  "apt's index is not reused for a new list with the old one's size and time",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("first");
    repository.add("aaa");
    sh("cp -a repository older; rm repository/aaa_*", box.directory);
    repository.add("bbb");
    sh("cp -a repository newer; cp older/* repository", box.directory);
    // Only Debian's own lists get a kept index.
    sh("sed -i '1i Origin: Debian' */Release", box.directory);
    const update = inImage("apt-get update; touch -d @1000000000 /var/lib/apt/lists/*_*");
    const steps = [
      ...[...debian.steps, repository.step, update, install("first")],
      ...[onHost("cp newer/* repository"), update, install("bbb")],
    ];
    await box.build(steps, [...debian.flags, "--no-cache"]);
    expect(box.image().read("/usr/share/bbb")).toBe("1\n");
  },
);
