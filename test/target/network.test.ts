import { readFileSync } from "node:fs";
import fc from "fast-check";
import { formatLogins, parseLogins, splitLogin } from "../../src/network/logins.js";
import { debianTest } from "../support/debian.js";
import { buildTest, diskSteps, expect, inImage, sh, test, THOROUGH } from "../support/index.js";
import { hasLogin, hostApt, startProxy } from "../support/proxy.js";

const PASSWORD = "s3cret-of-the-host";
const MIRROR = "http://mirror.invalid/debian";
const missing = { debootstrap: "absent", target: "root" };

test("a password goes from an address into auth.conf unchanged", () => {
  const word = fc.string({ minLength: 1 }).filter((text) => !/\s|^["#]/.test(text));
  fc.assert(
    fc.property(word, word, (user, password) => {
      const login = [user, password].map(encodeURIComponent).join(":");
      const split = splitLogin(`http://${login}@a.invalid:81/debian`);
      expect(split.url).toBe("http://a.invalid:81/debian");
      const [stored] = parseLogins(formatLogins([split.login]));
      expect(stored).toEqual({ machine: "http://a.invalid:81", user, password });
    }),
  );
});

// Each way is right if the request comes through with its password, and so is answered with 404.
buildTest.for([
  [
    "a proxy and auth.conf",
    (proxy) => ({
      settings: `Acquire::http::Proxy "${proxy}";`,
      auth: `machine ${MIRROR} login me password ${PASSWORD}`,
    }),
  ],
  [
    "Proxy-Auto-Detect and ~/.netrc",
    (proxy, box) => ({
      settings: `Acquire::http::Proxy-Auto-Detect "${box.write("detect", `#!/bin/sh\necho ${proxy}`, 0o755)}";`,
      netrc: `machine mirror.invalid\n  login me\n  password ${PASSWORD}`,
    }),
  ],
  [
    "--apt-option",
    (proxy) => ({
      flags: [`--apt-option=Acquire::http::Proxy=${proxy}`],
      mirror: `http://me:${PASSWORD}@mirror.invalid/debian`,
    }),
  ],
  [
    "DIRECT for one host",
    (proxy) => ({
      settings:
        'Acquire::http::Proxy "http://proxy.invalid"; Acquire::http::Proxy::127.0.0.1 "DIRECT";',
      mirror: proxy.replace("//", `//me:${PASSWORD}@`),
    }),
  ],
])("the Release file is fetched with %s", THOROUGH, async ([, way], { box, needs }) => {
  needs("debootstrap", "apt-get");
  const proxy = await startProxy((_, request) => ({
    status: hasLogin(request, `me:${PASSWORD}`) ? 404 : 401,
  }));
  const { flags = [], mirror = MIRROR, ...host } = way(proxy.url, box);
  const env = hostApt(box, host);
  const { stderr } = await box.attempt(
    [...diskSteps(), { ...missing, mirror }],
    [...flags, "--log=log"],
    { env },
  );
  expect(stderr).toContain('has no suite "absent"');
  expect(readFileSync(box.path("log"), "utf8")).not.toContain(PASSWORD);
});

buildTest(
  "a proxy's refusal is no missing suite, and https has a proxy of its own",
  THOROUGH,
  async ({ box, needs }) => {
    needs("debootstrap", "apt-get");
    const [plain, secure] = [
      await startProxy(() => ({ status: 403 })),
      await startProxy(() => ({})),
    ];
    const env = hostApt(box, {
      settings: `Acquire::http::Proxy "${plain.url}"; Acquire::https::Proxy "${secure.url}";`,
    });
    for (const mirror of [MIRROR, MIRROR.replace("http", "https")]) {
      const { stderr } = await box.attempt([...diskSteps(), { ...missing, mirror }], [], { env });
      expect(stderr).toMatch(/cannot reach the mirror .*403 Forbidden[^]*a proxy refuses/);
    }
    expect(secure.requests).toContain("CONNECT mirror.invalid:443");
  },
);

buildTest(
  "a vendor's repository is not taken for the host's Debian mirror",
  async ({ box, needs }) => {
    needs("debootstrap", "apt-get");
    const proxy = await startProxy(({ host, pathname }) => {
      const name = host === "vendor.invalid" ? "Vendor" : "Debian";
      return pathname.includes("/stable/")
        ? { body: `Origin: ${name}\nLabel: ${name}\n` }
        : { status: 404 };
    });
    const sources = `deb http://vendor.invalid/debian stable main\ndeb ${MIRROR} stable main\n`;
    const env = hostApt(box, { sources, settings: `Acquire::http::Proxy "${proxy.url}";` });
    const { stderr } = await box.attempt([...diskSteps(), missing], [], { env });
    expect(stderr).toContain(`the mirror ${MIRROR} has no suite`);
  },
);

debianTest(
  "the image's apt gets the host's proxy and password, which never touch a volume",
  THOROUGH,
  async ({ box, debian, repository }) => {
    for (const name of ["one", "two"]) repository.add(name);
    const proxy = await startProxy(async ({ pathname }, request) => {
      if (!hasLogin(request, `me:${PASSWORD}`)) return { status: 401 };
      const response = await fetch(repository.url + pathname);
      return { status: response.status, body: Buffer.from(await response.arrayBuffer()) };
    });
    const env = hostApt(box, {
      settings: `Acquire::http::Proxy "${proxy.url}";`,
      auth: `machine http://mirror.invalid login me password ${PASSWORD}\nmachine other.invalid login me password unrelated`,
    });
    const steps = [
      ...debian.steps.map((step) => (step.mount ? { ...step, zerofree: false } : step)),
      {
        "create-file": "/etc/apt/sources.list",
        contents: "deb [trusted=yes] http://mirror.invalid ./",
      },
      { apt: "install", tag: "root", packages: ["one"] },
      inImage("apt-get install two; cp -a /etc/apt /copy; ! grep -R unrelated /etc/apt"),
      {
        "create-file": "/etc/apt/sources.list.d/local.list",
        contents: `deb ${repository.url} ./\n# deb file:/old ./\ndeb file:/usr ./\ndeb file:/srv/gone ./`,
      },
    ];
    const { stderr } = await box.build(steps, [...debian.flags, "--log=log"], { env });
    const image = box.image();
    expect(["one", "two"].map((name) => image.read(`/usr/share/${name}`))).toEqual(["1\n", "1\n"]);
    expect(
      ["/", "/etc/apt/apt.conf.d", "/etc/apt/auth.conf.d"]
        .flatMap((path) => image.list(path))
        .join(),
    ).not.toContain("vmdb2");
    expect(sh(`grep -ral ${PASSWORD} test.img log cache host/etc`, box.directory)).toBe(
      "host/etc/auth.conf.d/test.conf",
    );
    expect(stderr.match(/(?<=local.list names )\S+(?=, which only this host)/g)).toEqual([
      repository.url,
      "file:/srv/gone",
    ]);
  },
);
