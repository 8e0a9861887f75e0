import assert from "node:assert/strict";
import { defineStep, hostArchitecture, key, scriptRecipe, tarballTools } from "vmdb2-ts";
import type { Attributes, ImageFiles, Recipe, Root } from "vmdb2-ts";

export default defineStep({
  name: "system",
  summary: "Use a system that has busybox.",
  keys: { system: key.hostFile() },
  needs: () => tarballTools("root.tar.gz"),
  async run({ system: source }, { state, host }) {
    const root: Root = state.root("root");
    await changeFiles(root.files, source);

    const script = "echo cached >/cached";
    const recipe: Recipe = {
      title: "work",
      version: 1,
      inputs: { "the script": script },
      files: [source],
      asked: true,
    };
    await root.cached(recipe, () => root.script(script));
    await root.cached(scriptRecipe("script", "touch /again", false), () =>
      root.script("touch /again"),
    );

    const tarball = host.scratchPath("root.tar.gz");
    assert.ok(await root.pack(tarball, { fingerprint: "abc123", options: [] }));
    await host.settle();
    assert.equal(await root.fingerprintOf(tarball), "abc123");
    await root.files.remove("/cached");
    await root.unpack(tarball);
    await root.resume();
    assert.equal(await root.architecture(), hostArchitecture());
    assert.equal(await root.apt.isInstalled("bash"), false);
    await runPrograms(root);
  },
});

async function changeFiles(files: ImageFiles, source: string): Promise<void> {
  const attributes: Attributes = { mode: 0o750, uid: 12, gid: 34 };
  await files.mkdir("/srv/app", attributes);
  await files.write("/srv/app/written", "written", attributes);
  await files.copyIn(source, "/srv/app/copied");
  await files.symlink("/srv/app/written", "/link");
  assert.equal(await files.read("/link"), "written");
  assert.equal(await files.realPath("/link"), "/srv/app/written");
  assert.equal(await files.resolve("/../link", false), `${files.directory}/link`);
  assert.equal((await files.stat("/link", true))?.uid, 12);
  assert.equal(await files.exists("/absent"), false);
  assert.deepEqual(await files.list("/srv/app"), ["copied", "written"]);
}

async function runPrograms(root: Root): Promise<void> {
  const onHost = await root.hostScript('cat "$ROOT/cached"', { capture: true });
  assert.equal(onHost.stdout.trim(), "cached");
  const inside = await root.run(["cat", "/link"], { capture: true, network: false });
  assert.equal(inside.stdout, "written");

  const hasProc = () => root.files.exists("/proc/version");
  const options = { kernelFilesystems: true, ownPolicy: true, onHost: true };
  assert.equal(await root.enter(options, hasProc), true);
  assert.equal(await hasProc(), false);
  await root.mountVirtualFilesystems();
  assert.equal(await hasProc(), true);
}
