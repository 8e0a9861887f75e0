// Times a rebuild after a source has been published anew with an unrelated package. Run it as root
// on an idle machine.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import {
  head,
  inCheckout,
  inNewDirectory,
  install,
  median,
  row,
  shown,
  timeBuild,
  withRatio,
} from "./support.js";

let files;
let edition = 0;

/** Debian's suites do not move on demand, so this source plays one of them. */
function publish() {
  const sum = (text) => createHash("sha256").update(text).digest("hex");
  const name = `unrelated${++edition}`;
  const list = `Package: ${name}\nVersion: 1\nArchitecture: all\nFilename: ${name}.deb\nSize: 1\nSHA256: ${sum(name)}\n`;
  const release = `Origin: Debian\nDate: ${new Date().toUTCString()}\nSHA256:\n ${sum(list)} ${list.length} Packages\n`;
  files = { Packages: list, Release: release };
}

const server = createServer(({ url }, reply) => {
  const body = files[url.split("/").at(-1)];
  reply.writeHead(body ? 200 : 404, { "content-length": body?.length ?? 0 }).end(body);
}).listen(0, "127.0.0.1");
await once(server, "listening");
const source = `deb [trusted=yes] http://127.0.0.1:${server.address().port} ./`;

/** base.vmdb as the examples are: with the updates and security suites, and no tarball. */
const spec = readFileSync(inCheckout("bench/base.vmdb"), "utf8")
  .replace(/.*-rootfs:.*\n|, unless: \w+/g, "")
  .replace(
    /(debootstrap:.*) }/,
    `$1, updates: true }
  - { create-file: /etc/apt/sources.list.d/moving.list, contents: "${source}" }
  - { apt: upgrade, tag: root }`,
  );

await install("mmdebstrap", "zstd", "parted");
head("Back end", "Cold", "The source moved", "The next build");
for (const backend of ["loop", "staged"]) {
  await inNewDirectory(async (directory) => {
    writeFileSync(join(directory, "spec.vmdb"), spec);
    const build = () =>
      timeBuild(directory, "spec.vmdb", { suite: "trixie" }, `--backend=${backend}`);
    const moved = () => (publish(), build());
    const cold = await moved();
    const times = [await median(moved), await median(build)];
    row(backend, shown(cold), ...times.map((time) => withRatio(time, cold / time)));
  });
}
server.closeAllConnections();
server.close();
