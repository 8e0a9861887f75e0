import assert from "node:assert/strict";
import { BuildError, bootstrapTools, defineStep, hostArchitecture, key, tool } from "vmdb2-ts";
import type { BootstrapOptions, Tool } from "vmdb2-ts";

const bootstrap: BootstrapOptions = {
  suite: "trixie",
  architecture: hostArchitecture(),
  mirror: "file:///absent",
  variant: "minbase",
  components: ["main"],
  include: ["less"],
  keyring: "/absent.gpg",
  requireEmpty: true,
  cache: false,
};

const absent: Tool = {
  name: "firmware",
  package: "firmware-absent",
  files: ["/absent"],
  optional: false,
};

/** These calls take minutes or need device-mapper, so each runs only as far as its first error. */
const calls = defineStep({
  name: "unavailable",
  summary: "Start work that cannot be done.",
  keys: { unavailable: key.mountedTag() },
  async run({ unavailable: tag }, { state }) {
    const root = state.root(tag);
    assert.ok(bootstrapTools(bootstrap).some(({ name }) => name.includes("bootstrap")));
    await refused(() => root.bootstrap(bootstrap), /absent\.gpg does not exist/);
    await refused(() => root.apt.update(), /apt/);
    await refused(
      () => root.apt.install(["less"], { recommends: false, clean: true, cache: false }),
      /apt/,
    );
    await refused(
      () => state.encrypt("absent", { name: "open", key: "key", forGrub: true }),
      /absent/,
    );
    await refused(() => state.lvm.createVolume("absent", "home", "fill"), /absent|lvm/i);
    await refused(() => state.lvm.activate("absent", "home"), /absent|lvm/i);
    await refused(() => state.lvm.createGroup("empty", []), /lvm|pvcreate/i);
  },
});

const needy = defineStep({
  name: "needy",
  summary: "Need what the staged back end and the host lack.",
  keys: { needy: key.text() },
  needs: () => [absent, tool("sh"), "volumes", "device-mapper", { loopTo: "do magic" }],
  run: () => assert.fail("the preflight should have stopped the build"),
});

export default [calls, needy];

async function refused(work: () => Promise<unknown>, reason: RegExp): Promise<void> {
  await assert.rejects(
    async () => work(),
    (error) => {
      assert.ok(error instanceof BuildError, String(error));
      assert.match(error.message, reason);
      return true;
    },
  );
}
