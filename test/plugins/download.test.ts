import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { below, withUnpacked } from "../../plugins/download/archive.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, diskSteps, expect, onHost, sh, test, THOROUGH } from "../support/index.js";
import { hasLogin, hostApt, startProxy } from "../support/proxy.js";

const sum = (bytes) => createHash("sha256").update(bytes).digest("hex");

buildTest(
  "fetches through a proxy with a password, unpacks, and checks the cache",
  THOROUGH,
  async ({ box, needs }) => {
    needs("zip", "unzip");
    sh(
      `mkdir -p app/bin; echo run >app/bin/é; chmod 6777 app/bin/é; ln app/bin/é app/hard; ln -s /usr/bin/sh app/sh
    tar --owner=77 -cJf tar app; LC_ALL=C.UTF-8 zip -qry a.zip app; echo plain >'a+b c'; : >empty`,
      box.directory,
    );
    const proxy = await startProxy((url, request) =>
      hasLogin(request, "me:sesame")
        ? { body: readFileSync(box.path(decodeURIComponent(url.pathname))) }
        : { status: 401 },
    );
    const env = {
      ...hostApt(box, { auth: "machine http://files.invalid login me password sesame" }),
      http_proxy: proxy.url,
    };
    const step = (path, name, more = {}) => ({
      download: path,
      url: `http://files.invalid/${encodeURI(name)}?v=1`,
      sha256: sum(readFileSync(box.path(name))),
      ...more,
    });
    const steps = [
      step("/bin/plain", "a+b c", { perm: "0755" }),
      step("/empty", "empty"),
      step("/tar", "tar", { unpack: true }),
      step("/zip", "a.zip", { unpack: true }),
    ];
    await box.steps(steps, [], { env });
    proxy.requests.length = 0;
    sh("echo damaged >$(grep -lx plain cache/vmdb2-ts/v1/*.download)", box.directory);
    const image = await box.steps(steps, ["--backend=staged"], { env });
    expect(proxy.requests).toEqual(["http://files.invalid/a+b%20c?v=1"]);
    expect([image.read("/bin/plain"), image.stat("/bin/plain").mode, image.read("/empty")]).toEqual(
      ["plain\n", 0o755, ""],
    );
    for (const top of ["/tar/app", "/zip/app"]) {
      expect(image.stat(`${top}/bin/é`)).toMatchObject({ mode: 0o755, uid: 0 });
      expect([image.read(`${top}/hard`), image.stat(`${top}/sh`).target]).toEqual([
        "run\n",
        "/usr/bin/sh",
      ]);
    }

    const failure = async (...more) =>
      (await box.attempt([...diskSteps(), ...more], [], { env })).stderr;
    expect(await failure(step("/a", "empty", { sha256: steps[0].sha256 }))).toMatch(
      new RegExp(`^test.vmdb:7:\\d+: .* is ${sum("")}, not ${steps[0].sha256}`),
    );
    expect(await failure(onHost("mkdir $ROOT/tar; ln -s /etc $ROOT/tar/app"), steps[2])).toContain(
      "/tar/app is a link to /etc, which is outside /tar",
    );
  },
);

const ZIP_BEHIND_LINK =
  "ln -s ../outside l; zip -qy a.zip l; rm l; mkdir l; touch l/f; zip -qD a.zip l/f; mv a.zip a";

test.for([
  ["tar -cPf a --transform 's,^,../outside/,' f", 'has ".."'],
  ['tar -cPf a --transform "s,^,$PWD/../outside/," f', 'has ".."|absolute'],
  ["tar -cPf a $PWD/f", "absolute"],
  [
    "ln -s ../outside l; tar -cf a l; tar -rf a --transform 's,^,./l//,' f",
    "behind the symbolic link l",
  ],
  ["ln f g; tar -cPf a --transform 's,^f,/etc/passwd,Rh' f g", "hard link to /etc/passwd"],
  ["tar -cf a -C /dev null", "device"],
  ["mkfifo p; tar -cf a p", "special file"],
  ["mkdir d; cd d; zip -q ../a.zip ../f; mv ../a.zip ../a", 'has ".."'],
  [ZIP_BEHIND_LINK, "behind the symbolic link l"],
  ["echo text >a", "not a tar or zip archive"],
])("refuses the archive of: %s", async ([script, message], { box, needs }) => {
  needs("zip", "unzip");
  sh(`mkdir work outside; cd work; touch f; ${script}`, box.directory);
  const host = Object.assign(new Runner(), { scratchPath: (name) => box.path(name) });
  await expect(withUnpacked(host, box.path("work/a"), async () => undefined)).rejects.toThrow(
    new RegExp(message),
  );
  expect(existsSync(box.path("outside/f"))).toBe(false);
});

buildTest(
  "a zip from Windows replaces a link, and only its own directory gets the owner",
  async ({ box, needs }) => {
    needs("unzip", "python:zipfile");
    box.write(
      "make.py",
      String.raw`import zipfile
with zipfile.ZipFile("a.zip", "w") as archive:
    for name in ["empty\\", "sub\\deep\\a.txt", "linked"]:
        member = zipfile.ZipInfo(name)
        member.create_system, member.external_attr = 0, 0x10 if name == "empty\\" else 0x20
        archive.writestr(member, "" if name == "empty\\" else "text")`,
    );
    sh("/usr/bin/python3 make.py", box.directory);
    const body = readFileSync(box.path("a.zip"));
    const proxy = await startProxy(() => ({ body }));
    const zip = { url: "http://files.invalid/a.zip", sha256: sum(body), unpack: true, uid: 7 };
    const image = await box.steps(
      [
        onHost("mkdir $ROOT/old; ln -s /outside $ROOT/old/linked"),
        { download: "/old", ...zip, "replace-link": true },
        { download: "/new/parent/app", ...zip },
      ],
      [],
      { env: { http_proxy: proxy.url } },
    );
    expect([image.read("/old/sub/deep/a.txt"), image.read("/old/linked")]).toEqual([
      "text",
      "text",
    ]);
    expect([image.list("/old"), image.list("/old/empty")]).toEqual([
      ["empty", "linked", "sub"],
      [],
    ]);
    expect(image.list("/")).not.toContain("outside");
    const owners = ["", "/parent", "/parent/app"].map((path) => image.stat(`/new${path}`).uid);
    expect(owners).toEqual([0, 0, 7]);
  },
);

test("drops top directories, but never a file or a link", async ({ box }) => {
  sh("mkdir -p top/app/bin; : >top/app/file; mkdir linked; ln -s /etc linked/app", box.directory);
  expect(await below(box.path("top"), 1)).toBe(box.path("top/app"));
  await expect(below(box.path("top"), 2)).rejects.toThrow("it holds bin, file");
  await expect(below(box.path("linked"), 1)).rejects.toThrow("no single top directory");
});
