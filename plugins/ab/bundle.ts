import { copyFile, mkdir, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { BuildError, formatBytes, isReadOnly } from "vmdb2-ts";
import { checkFit, type Demand } from "./previous.js";
import { formatIni } from "./rauc.js";
import { deviceFile, type Release } from "./release.js";
import { ukiOf } from "./uki.js";

/** The ESP's room for the loader, for the filesystem's own tables, and for a UKI that grows a little. */
const ESP_SLACK = 8 * 1024 * 1024;
const BLOCK = 4096;

/** The bytes of slot A that a bundle holds, by RAUC's class of slot. A root that is not sealed yet counts as empty. */
function imagesOf(
  release: Release,
): { name: string; role: "root" | "hash"; start: number; bytes: number }[] {
  const { layout, roles } = release;
  const { type, sealedSize = 0 } = release.mountOf("root");
  const [root, hash] = [
    layout.part(roles.root),
    roles.slots.A.hash && layout.part(roles.slots.A.hash),
  ];
  const bytes = isReadOnly(type) ? Math.ceil(sealedSize / BLOCK) * BLOCK : root.size;
  return [
    { name: "rootfs", role: "root", start: root.start, bytes },
    ...(hash ? [{ name: "hash", role: "hash" as const, start: hash.start, bytes: hash.size }] : []),
  ];
}

/** Throws if this release, as far as it is built, fits neither its own disk nor the previous release's. */
export async function checkRoom(release: Release): Promise<void> {
  const { layout, roles, choices, context } = release;
  const demands: Demand[] = imagesOf(release).flatMap(({ role, bytes }) =>
    Object.values(roles.slots).map((slot) => ({ part: layout.part(slot[role] ?? ""), bytes })),
  );
  const isSealed = release.mountOf("root").sealedSize !== undefined;
  if (roles.loader === "uki" && isSealed) {
    const size = (await release.root.files.stat(ukiOf(release)))?.size ?? 0;
    const [part, bytes] = [layout.part(roles.boot), 2 * size + ESP_SLACK];
    if (part.size < bytes)
      throw new BuildError(
        `"${roles.boot}" has ${formatBytes(part.size)}, and needs ${formatBytes(bytes)} for the UKIs of two slots`,
      );
    demands.push({ part, bytes });
  }
  if (choices.previous === undefined) return;
  for (const part of layout.parts.filter((one) => one !== layout.part(roles.root))) {
    const type = (await part.volume.probe())?.type;
    if (type === "swap" || context.state.mountOf(part.volume.tag)) demands.push({ part, type });
  }
  await checkFit(context.host, choices.previous, demands);
}

/** Has the build write slot A as a bundle, from the very bytes that the finished image has. */
export async function deliverBundle(release: Release): Promise<void> {
  const { choices, roles, layout, root, context } = release;
  const { bundle, certificate = "", "sign-key": key = "", "sign-cert": signer } = choices;
  if (bundle === undefined) return;
  const directory = join(context.host.workDirectory, "bundle");
  await mkdir(directory);
  const hasUki = roles.loader === "uki";
  if (hasUki) {
    await copyFile(await root.files.resolve(ukiOf(release)), join(directory, "uki.efi"));
    await writeFile(join(directory, "hook"), await deviceFile("install-uki.sh"), { mode: 0o755 });
  }
  const images = imagesOf(release);
  const manifest = formatIni([
    ["[update]", `compatible=${choices.compatible}`, `version=${choices.version}`],
    ["[bundle]", "format=verity"],
    ...(hasUki ? [["[hooks]", "filename=hook"]] : []),
    ...images.map(({ name, role }) => [
      `[image.${name}]`,
      `filename=${name}.img`,
      ...(role === "hash" ? ["hooks=post-install"] : []),
    ]),
  ]);
  await writeFile(join(directory, "manifest.raucm"), manifest);

  context.deliver(bundle, async (file, built) => {
    for (const { name, start, bytes } of images)
      await built.run([
        ...["dd", `if=${built.pathOf(layout.disk)}`, `of=${join(directory, name)}.img`, "bs=1M"],
        ...[
          `skip=${start}`,
          `count=${bytes}`,
          "iflag=skip_bytes,count_bytes",
          "conv=sparse",
          "status=none",
        ],
      ]);
    // RAUC overwrites no file.
    await rm(file);
    await built.run(
      [
        // With a keyring, RAUC checks that a device of this release would take the signature.
        ...["rauc", "bundle", `--keyring=${resolve(certificate)}`],
        ...[`--cert=${resolve(signer ?? certificate)}`, `--key=${resolve(key)}`],
        ...["--mksquashfs-args=-comp zstd -Xcompression-level 9", directory, file],
      ],
      { label: `signing ${bundle}` },
    );
  });
}
