import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Sandbox } from "vmdb2-ts/testing";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, diskSteps, onHost, sh } from "./index.js";

const DIRECTORY = `/var/tmp/vmdb2-ts-fixtures-${process.getuid()}`;

/** A real, minimal Debian 12 as a tarball. It is bootstrapped once and kept between runs. */
async function debianTarball() {
  const tarball = join(DIRECTORY, "small.tar.zst");
  mkdirSync(DIRECTORY, { recursive: true, mode: 0o755 });
  if (existsSync(tarball)) return tarball;
  const box = new Sandbox();
  const steps = [
    ...diskSteps({ size: "1G" }),
    { debootstrap: "bookworm", target: "root", variant: "minbase" },
    // Every test unpacks it, so what none of them needs is left out.
    onHost(
      "cd $ROOT; rm -r usr/share/locale/* usr/share/man/* usr/share/zoneinfo/* usr/lib/*/gconv var/lib/apt/lists/*_*; rm -f var/cache/apt/*.bin",
    ),
    { "cache-rootfs": "root" },
  ];
  // Several test files may want it at once.
  const under = ["flock", DIRECTORY, "sh", "-c", '[ -e "$0" ] || exec "$@"', tarball];
  await box
    .build(steps, ["--rootfs-tarball", tarball, "--no-cache"], { under })
    .finally(() => box.dispose());
  return tarball;
}

/** A package repository on the loopback interface, whose packages a test makes. */
export class Repository {
  requests = [];
  edition = 0;
  /** Given a URL, it may return a status to answer with instead. */
  sabotage = () => undefined;

  constructor(public directory) {
    mkdirSync(directory);
    this.server = createServer(async (request, response) => {
      this.requests.push(request.url);
      const body = await readFile(join(directory, decodeURIComponent(request.url))).catch(
        () => undefined,
      );
      const status = this.sabotage(request.url) ?? (body ? 200 : 404);
      response
        .writeHead(status, { "content-length": status === 200 ? body.length : 0 })
        .end(status === 200 ? body : undefined);
    });
  }

  async start() {
    await new Promise((done) => this.server.listen(0, "127.0.0.1", done));
    this.url = `http://127.0.0.1:${this.server.address().port}`;
  }

  /** Publishes a package with one file, /usr/share/NAME, that holds its version, and `files`. */
  add(name, version = "1", { control = "", postinst = "", files = {}, conffile = "" } = {}) {
    const tree = `${this.directory}.${name}`;
    rmSync(tree, { recursive: true, force: true });
    const settings = conffile && { [conffile]: "setting\n", "/DEBIAN/conffiles": `${conffile}\n` };
    for (const [path, contents] of Object.entries({ ...files, ...settings })) {
      mkdirSync(dirname(tree + path), { recursive: true });
      writeFileSync(tree + path, contents);
    }
    sh(
      `mkdir -p ${tree}/DEBIAN ${tree}/usr/share; echo ${version} >${tree}/usr/share/${name}
      printf 'Package: ${name}\nVersion: ${version}\nArchitecture: all\nMaintainer: none\n${control}Description: test\n' >${tree}/DEBIAN/control
      cat >${tree}/DEBIAN/postinst <<'END'\n#!/bin/sh -e\n${postinst}\nEND
      chmod 755 ${tree}/DEBIAN ${tree}/DEBIAN/postinst; rm -f ${name}_*.deb
      dpkg-deb --root-owner-group --build ${tree} ${name}_${version}_all.deb`,
      this.directory,
    );
    this.publish();
  }

  /** Writes the list and the Release file anew. `edit` is a sed script for the list. */
  publish(edit = "") {
    sh(
      `for deb in *.deb; do
        dpkg-deb --field $deb; echo "Filename: ./$deb"; echo "Size: $(stat -c %s $deb)"; echo "SHA256: $(sha256sum <$deb | cut -c-64)"; echo
      done | sed '${edit}' >Packages
      printf 'Version: ${++this.edition}\nDate: %s\nSHA256:\n %s %s Packages\n' "$(date -Ru)" $(sha256sum <Packages | cut -c-64) $(stat -c %s Packages) >Release`,
      this.directory,
    );
  }

  /** A step that makes this the image's only source. */
  get step() {
    return {
      "create-file": "/etc/apt/sources.list",
      contents: `deb [trusted=yes] ${this.url} ./\n\n`,
    };
  }
}

/** `debian` holds steps that unpack a real Debian at `root`; `repository` is an empty Repository. */
export const debianTest = buildTest.extend({
  debian: async ({ needs, skip }, use) => {
    needs("debootstrap", "zstd", "dpkg-deb");
    skip(!(await hostMirror(new Runner())), "this host's apt sources name no Debian mirror");
    const tarball = await debianTarball();
    await use({
      tarball,
      flags: ["--rootfs-tarball", tarball],
      steps: [...diskSteps({ size: "1G" }), { "unpack-rootfs": "root" }],
    });
  },
  repository: async ({ box }, use) => {
    const repository = new Repository(box.path("repository"));
    await repository.start();
    await use(repository);
    repository.server.closeAllConnections();
    repository.server.close();
  },
});
