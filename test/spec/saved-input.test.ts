import { readFileSync } from "node:fs";
import fc from "fast-check";
import { readCertificates, toKeyring } from "vmdb2-ts";
import { keyFault } from "../../plugins/_shared/signing-key.js";
import { documentOf } from "../../plugins/cloud-init/documents.js";
import { firstLineOf } from "../../plugins/network/wifi.js";
import { debianTest } from "../support/debian.js";
import { buildTest, diskSteps, expect, planText, sh, test, THOROUGH } from "../support/index.js";
import { CLEAN, inVariable, saved, ways } from "../support/saving.js";

// Each input that goes to another program gives what the clean one gives, or a message with the cause.

const forAllWays = (check) =>
  fc.assert(
    fc.asyncProperty(ways, async (way) => void (await check(way))),
    { numRuns: 40 },
  );
const run = (box, script) => `${sh(script, box.directory)}\n`;

async function planned(step, text) {
  const spec = JSON.stringify({ steps: [...diskSteps(), step] });
  const { steps, problems } = await planText(spec, { variables: { text } });
  return { values: steps.at(-1).values, problems: problems.map(({ message }) => message) };
}

const publicKey = (box, type) =>
  run(box, `ssh-keygen -q -t ${type} -N '' -C ${type}@example.org -f ${type}; cat ${type}.pub`);
const userWith = (keys) => ({ user: "admin", "ssh-keys": keys });

test("SSH keys", async ({ box, needs }) => {
  needs("ssh-keygen");
  const keys = ["rsa", "ed25519", "ecdsa"].map((type) => publicKey(box, type));
  const text = keys.with(1, `from="192.0.2.1",no-pty ${keys[1]}`).join("");
  const prints = (lines) => sh(`ssh-keygen -lf ${box.write("keys", lines)} | cut -d' ' -f2`);
  await forAllWays(async (way) => {
    const { values, problems } = await planned(userWith("{{ text }}"), inVariable(text, way));
    expect([prints(values["ssh-keys"].join("\n")), problems]).toEqual([prints(text), []]);
    expect(values["ssh-keys"][1]).toMatch(/^from="192.0.2.1",no-pty ssh-ed25519 /);
  });
  const clean = text.trim().split("\n");
  const asYamlFoldsIt = text.replace(/\S{60}/g, "$& ").replaceAll("\n", " ");
  expect((await planned(userWith(asYamlFoldsIt))).values["ssh-keys"]).toEqual(clean);
  const pieces = [clean[0].slice(0, 200), clean[0].slice(200)];
  expect((await planned(userWith(pieces))).values["ssh-keys"]).toEqual([clean[0]]);
  for (const damaged of [
    pieces[0],
    clean[0].replace("ssh-rsa", "ssh-ed25519"),
    clean[2] + keys[0].slice(7),
  ])
    expect((await planned(userWith(damaged))).problems).toEqual([
      expect.stringContaining("cut short or damaged"),
    ]);
  await expect(planned(userWith([clean[0], "id_rsa.pub"]))).rejects.toThrow(
    "must hold public keys",
  );
});

test("password hashes, packages with versions, and answers for debconf", async ({ box, needs }) => {
  needs("openssl");
  const hash = run(box, "openssl passwd -6 secret");
  const apt = { apt: "install", tag: "root" };
  await forAllWays(async (way) => {
    const user = await planned(
      { user: "admin", "password-hash": "{{ text }}" },
      inVariable(hash, way),
    );
    expect(user.values["password-hash"]).toBe(hash.trim());
    const list = await planned(
      { ...apt, packages: "{{ text }}" },
      inVariable("vim=2:9.1-1\nless\n", way),
    );
    expect(list.values.packages).toEqual(["vim=2:9.1-1", "less"]);
    const answers = "a a/b string c\na a/d boolean true\n";
    const preseed = await planned({ ...apt, preseed: "{{ text }}" }, inVariable(answers, way));
    // The shell spoils the byte order mark of UTF-16, which then only lengthens the first owner's name.
    expect(preseed.values.preseed.replace(/^\uFFFD+/, "")).toBe(answers.trim());
  });
});

test("certificates and signing keys", async ({ box, needs }) => {
  needs("openssl");
  const pem = run(
    box,
    "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -keyout key 2>/dev/null | tee cert",
  );
  const key = readFileSync(box.path("key"), "utf8");
  sh("openssl x509 -in cert -outform DER -out der", box.directory);
  expect(readCertificates(readFileSync(box.path("der"))).join("")).toBe(pem);
  expect(readCertificates(Buffer.from(pem.replace(/\n.*\n/, "\n")))).toBeUndefined();
  await forAllWays((way) => {
    expect(readCertificates(saved(key + pem + pem, way)).join("")).toBe(pem + pem);
    const fault = keyFault({
      key: box.write("k", saved(key, way)),
      certificate: box.write("c", saved(pem, way)),
    });
    if (fault) expect(fault.hint).toMatch(way.encoding.includes("16") ? /UTF-16/ : /wrapped/);
    else expect(run(box, "openssl cms -sign -in cert -inkey k -signer c")).toContain("MIME");
  });
});

test("OpenPGP keys", async ({ box, needs }) => {
  needs("gpg", "/usr/share/keyrings/debian-archive-keyring.gpg");
  const source = "--keyring /usr/share/keyrings/debian-archive-keyring.gpg";
  const armour = run(
    box,
    `gpg="gpg -q --homedir . ${source}"; $gpg --export >binary; $gpg --armor --export`,
  );
  const binary = readFileSync(box.path("binary"));
  await forAllWays((way) => expect(binary.equals(toKeyring(saved(armour, way)))).toBe(true));
});

test("user-data, network-config and a Wi-Fi password", ({ box }) =>
  forAllWays((way) => {
    for (const text of [
      "#cloud-config\nhostname: été\n",
      "#!/bin/sh\necho é\n",
      "network:\n  version: 2\n",
    ])
      expect(documentOf(box.write("document", saved(text, way))).toString()).toBe(text);
    expect(firstLineOf(box.write("password", saved("sésame ouvre\n", way)))).toBe("sésame ouvre");
  }));

const LONG = "word ".repeat(30);
/** Each file, with what its reader takes without harm. */
const FILES = [
  ["etc/systemd/system/a%.service", `[Unit]\nDescription=${LONG}\n`, ["bom", "crlf", "end"]],
  ["etc/systemd/network/%.network", `[Match]\nName=${LONG}\n`, ["bom", "crlf", "end"]],
  ["etc/network/interfaces.d/%", "auto eth0\niface eth0 inet dhcp\n", ["end", "wrap"]],
  ["etc/apt/sources.list.d/%.list", "deb file:/ ./\ndeb-src file:/ ./\n", ["end", "wrap"]],
  ["etc/cron.d/%", "# Daily\n@daily root true\n", ["wrap"]],
  ["usr/local/bin/%", "#!/bin/sh\ntrue\n", ["end", "wrap"]],
  ["srv/%.txt", `Data\n${LONG}\n`, ["UTF-16", "bom", "crlf", "end", "wrap"]],
];
const CAUSES = {
  "UTF-16": "UTF-16",
  bom: "byte order mark",
  crlf: "CRLF",
  end: "newline",
  wrap: 'without "="',
};

buildTest("units, network files, sources and scripts that a spec copies", async ({ box }) => {
  const wanted = [];
  for (const [number, way] of [CLEAN, ...fc.sample(ways, 24)].entries()) {
    const { encoding, crlf, lastNewline, wrap } = way;
    const has = {
      "UTF-16": encoding.includes("16"),
      bom: encoding.includes("mark"),
      crlf,
      end: !lastNewline,
      wrap,
    };
    for (const [pattern, text, harmless] of FILES) {
      const path = pattern.replace("%", number);
      box.write(`tree/${path}`, saved(text, way), text.startsWith("#!") ? 0o755 : 0o644);
      const cause = Object.keys(has).find((name) => has[name] && !harmless.includes(name));
      if (cause) wanted.push(expect.stringMatching(`/${path}[ :].*${CAUSES[cause]}`));
    }
  }
  const { stderr } = await box.build([...diskSteps(), { "copy-dir": "/", src: "tree" }]);
  const warnings = stderr.match(/(?<=warning: ).*/g);
  expect(warnings).toHaveLength(wanted.length);
  expect(warnings).toEqual(expect.arrayContaining(wanted));
});

debianTest("the image's own programs are asked", THOROUGH, async ({ box, debian, needs }) => {
  needs("ssh-keygen");
  const key = publicKey(box, "rsa").trim();
  const file = (path, contents) => ({ "create-file": path, contents });
  const packages = ["openssh-server", "sudo", "systemd"];
  const { stderr } = await box.build(
    [
      ...debian.steps,
      { apt: "install", tag: "root", packages, recommends: false },
      { user: "good", "ssh-keys": key, "password-hash": sh("openssl passwd -6 secret") },
      { user: "short", "password-hash": sh("openssl passwd -6 secret").slice(0, -5) },
      { user: "apache", "password-hash": sh("openssl passwd -apr1 secret") },
      file("/root/.ssh/authorized_keys", `# Ours\n${key}\n${key.replace(/.{200}/, "$&\n")}`),
      file("/etc/sudoers.d/good", "good ALL=(ALL) ALL\n\n"),
      file("/etc/sudoers.d/wrapped", "good ALL=(ALL) /bin/ls,\n/bin/cat\n\n"),
      file("/etc/ssh/sshd_config.d/good.conf", "AllowUsers good"),
      file("/etc/ssh/sshd_config.d/wrapped.conf", "AllowUsers good\nshort apache"),
      file("/etc/systemd/system/good.service", "[Service]\nExecStart=/bin/true"),
      file("/etc/systemd/system/wrapped.service", "[Service]\nExecStart=/bin/ls\n--color=no"),
      file("/etc/apt/apt.conf.d/good", 'APT::Color "0";'),
      file("/etc/apt/sources.list.d/wrapped.list", "deb file:/\n./"),
    ],
    debian.flags,
  );
  expect(stderr.match(/(?<=warning: ).*/g)).toEqual(
    [
      'hash of "short"',
      'hash of "apache"',
      "cannot read its sources: Malformed entry 1 in list file /etc/apt/sources.list.d/wrapped.list",
      "authorized_keys:3: ",
      "sudoers.d/wrapped:1",
      "wrapped.conf: line 2",
      "wrapped.service:3: ",
    ].map((text) => expect.stringContaining(text)),
  );
});
