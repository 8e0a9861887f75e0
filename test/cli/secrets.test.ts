import { readFileSync } from "node:fs";
import { maskEvents, Secrets } from "../../src/report/secrets.js";
import { expect, problemsOf, test } from "../support/index.js";

const BEGIN = "-----BEGIN OPENSSH PRIVATE KEY-----";
const KEY_DATA = "b3BlbnNzaC1rZXktdjEAAAAABG5vbmU";

test.for([
  "# Next, the note on the password:\ntouch notice",
  "echo 'ops ALL=(ALL) NOPASSWD: /bin/true' >rule",
  "ops ALL=(ALL) NOPASSWD:ALL\nops ALL = PASSWD: /bin/ls",
  "passwd:         files systemd",
  'printf "Enter password: " && read answer',
  "password=\nreboot",
  "bypass: the cache\ncompass=north",
  "PasswordAuthentication=no\nPASS_MAX_DAYS=99999\nlock_passwd: false",
  'password_file: /run/key\ntoken="$TOKEN"\npassword: {{ password }}',
  `grep -e '${BEGIN}' key\nrm -r /var/lib/important`,
  "VMDB2_TS_PASS_ENV=CI_JOB_ID",
  "adduser --disabled-password ops",
])("a script's %j is shown", (text) => {
  expect(new Secrets().maskSource(text)).toBe(text);
});

test.for([
  ["password: two words\nnext: 1", "password: ***\nnext: 1"],
  ["  - password:hunter2", "  - password:***"],
  ["passwords:\n  al: a\n  bo: b\nnext: 1", "passwords:\n  ***\n  ***\nnext: 1"],
  ["tokens:\n- a\nnext: 1", "tokens:\n***\nnext: 1"],
  ["- apiKey: |\n    a\n  next: 1", "- apiKey: |\n    ***\n  next: 1"],
  ['{"password":"a b","user":"c"}', '{"password":***,"user":"c"}'],
  ["echo 'password: a b' >file; reboot", "echo 'password: ***' >file; reboot"],
  ["echo token: abc >file", "echo token: *** >file"],
  ['psk="two words" next', "psk=*** next"],
  ["DB_PASS=a API_KEY=b PrivateKey = c= d", "DB_PASS=*** API_KEY=*** PrivateKey = *** d"],
  ["mount -o user=a,password=b,ro", "mount -o user=a,password=***,ro"],
  ["chown a:b c; echo root:x | chpasswd", "chown a:b c; echo root:*** | chpasswd"],
  ["(echo a:x; echo b:y) | chpasswd", "(echo a:*** | chpasswd"],
  ["p=root:x; echo $p | chpasswd", "p=root:*** | chpasswd"],
  ["chpasswd <<<'root:x y'; reboot", "chpasswd <<<'root:***'; reboot"],
  ["chpasswd <<END\nroot:x\nEND\nchown a:b c", "chpasswd <<END\nroot:***\nEND\nchown a:b c"],
  ["http://me:p@ss@127.0.0.1/a@b", "http://me:***@127.0.0.1/a@b"],
  [
    "login --password abc -H 'Authorization: Bearer a.b'",
    "login --password *** -H 'Authorization: Bearer ***'",
  ],
  [`${BEGIN}\n${KEY_DATA}\nrm -r /a`, "***\nrm -r /a"],
])("a script's %j is masked", ([text, masked]) => {
  expect(new Secrets().maskSource(text)).toBe(masked);
});

test("secrets are known by their names, whatever their type", () => {
  const secrets = new Secrets();
  secrets.addNamed({
    wifi_psk: 1234567890,
    passwordHash: "camel",
    rootPass: "camel2",
    MYSQL_PWD: "short-form",
    passwords: { user: "mapped", more: [{ deep: "nested" }] },
    credentials: { username: "debian", password: "account" },
    apiKeys: ["listed", "{\n  long line\n}"],
    passwordFile: "/run/key",
    START_PWD: "/home/me",
    bypass: "cache",
    use_password: "false",
    TOKENIZERS_MODE: "quick",
    MAX_TOKENS: "32000",
  });
  expect(secrets.known.join()).toBe(
    "1234567890,camel,camel2,short-form,mapped,nested,account,listed,long line",
  );
});

test("events hide a secret that is quoted or encoded, and a key that arrives in pieces", () => {
  const secrets = new Secrets();
  secrets.add(`it's "a" secret`);
  const seen = [];
  const emit = maskEvents(secrets, (event) => seen.push(event.lines ?? event.label));
  emit({ type: "output", lines: [`it's \\"a\\" secret`, `it'\\''s "a" secret`] });
  emit({ type: "teardown", number: 1, label: "close it's%20%22a%22%20secret" });
  for (const line of [BEGIN, KEY_DATA, "that is all", "done"])
    emit({ type: "output", lines: [line] });
  expect(seen.flat()).toEqual(["***", "***", "close ***", BEGIN, "***", "that is all", "done"]);
});

test.for([
  [
    "nested in a file that cannot be read",
    'variables:\n  passwords:\n    al: "hunter2" x\nsteps: []',
  ],
  [
    "in a variable that is given twice",
    "variables:\n  tokens:\n    al: a\n    al: hunter2\nsteps: []",
  ],
  ["in a step that lacks a space", "steps:\n  - password:hunter2\n"],
  [
    "cut short",
    `variables:\n  token: hunter2${"x".repeat(300)}\nsteps:\n  - {mkimg: a, size: hunter2${"x".repeat(300)}}`,
  ],
])("an error does not show a secret %s", async ([, text]) => {
  const shown = JSON.stringify(await problemsOf(text));
  expect(shown).toContain("***");
  expect(shown).not.toContain("hunter2");
});

test("the plan, JSON and the log hide numbers, lists and mappings", async ({ box }) => {
  box.write(
    "a.vmdb",
    `variables: {wifi_psk: 1234567890, passwords: {al: mapped}, apiTokens: [listed]}
steps:
  - echo: "is {{ wifi_psk }} {{ passwords.al }} {{ apiTokens[0] }}"`,
  );
  const shown = await box.run(["--json", "-v", "--log=a.log", "--output=a.img", "a.vmdb"]);
  for (const text of [shown.stdout, readFileSync(box.path("a.log"), "utf8")]) {
    expect(text).toContain("is *** *** ***");
    expect(text).not.toMatch(/1234567890|mapped|listed/);
  }
});

test("the plan shows a closed sudoers file, but no other closed file or secret extra_vars", async ({
  box,
}) => {
  const { stdout } = await box.attempt(
    [
      { kpartx: "a.img", tags: ["r"] },
      { mount: "r" },
      { "create-file": "/etc/sudoers.d/ops", perm: "0440", contents: "ops ALL=NOPASSWD: ALL" },
      { "create-file": "/etc/key", perm: "0600", contents: "hunter2" },
      { ansible: "r", playbook: "a.yml", extra_vars: { psk: 1234567890, password: "ab", n: 1 } },
    ],
    ["--dry-run"],
  );
  expect(stdout).toContain("contents: ops ALL=NOPASSWD: ALL");
  expect(stdout).toContain('{"psk":"***","password":"***","n":1}');
  expect(stdout).not.toContain("hunter2");
});
