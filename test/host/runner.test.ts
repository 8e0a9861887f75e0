import { execaSync } from "execa";
import fc from "fast-check";
import { Runner } from "../../src/host/process/runner.js";
import { shellQuote, splitWords } from "../../src/host/process/shell.js";
import { Secrets } from "../../src/report/secrets.js";
import { expect, test } from "../support/index.js";

test("a failure carries the command, its status and only its last lines", async () => {
  const error = await new Runner().run(["sh", "-c", "seq 1000; exit 3"]).catch((thrown) => thrown);
  expect(error.message).toBe("sh -c 'seq 1000; exit 3' failed with exit status 3");
  expect(error.output).toEqual(Array.from({ length: 20 }, (_, n) => String(981 + n)));
});

test("a missing command is named", async () => {
  await expect(new Runner().run(["no-such-command"])).rejects.toThrow(
    "no-such-command is not installed",
  );
});

test("bytes that are not UTF-8, escapes and endless lines do no harm", async () => {
  const lengths = [];
  const runner = new Runner((event) =>
    lengths.push(...(event.lines ?? []).map((line) => line.length)),
  );
  const { output } = await runner.run([
    "sh",
    "-c",
    "head -c 3000000 /dev/zero; printf '\\na\\377b\\033[2Jc'",
  ]);
  expect(output.at(-1)).toBe("a\ufffdbc");
  expect(Math.max(...lengths)).toBeLessThan(300_000);
});

test("an abort ends a command that ignores SIGTERM", async () => {
  const controller = new AbortController();
  const onLine = () => controller.abort(new Error("stop"));
  await expect(
    new Runner(undefined, controller.signal).run(["sh", "-c", "trap '' TERM; echo go; sleep 999"], {
      onLine,
    }),
  ).rejects.toThrow("stop");
});

test("the shell reads a quoted word back as it was", () => {
  const words = fc.sample(fc.string({ unit: fc.constantFrom(..."a '\"\\$`\n*;é#~") }), 300);
  const { stdout } = execaSync("sh", ["-c", `printf '%s\\0' ${words.map(shellQuote).join(" ")}`]);
  expect(stdout.split("\0").slice(0, -1)).toEqual(words);
});

test("words split at spaces outside quotes", () => {
  expect(splitWords(`-O ^a  -L "my disk" --x='$y z'`)).toEqual([
    "-O",
    "^a",
    "-L",
    "my disk",
    "--x=$y z",
  ]);
  expect(() => splitWords('-L "open')).toThrow("never closed");
});

test.for([
  ["http://me:hunter2@127.0.0.1/debian", "http://me:***@127.0.0.1/debian"],
  ["echo 'root:hunter2' | chpasswd", "echo 'root:***' | chpasswd"],
  ['psk="hunter2"', "psk=***"],
  ["usermod -p '$6$saltsalt$abcdefghijklmnopqrstuvwxyz' me", "usermod -p '***' me"],
  ["a\n-----BEGIN RSA PRIVATE KEY-----\nAAAA\n-----END RSA PRIVATE KEY-----\nb", "a\n***\nb"],
  ["it is s3cr3t!", "it is ***!"],
  ["passwd: password changed. /run/pw bypassed", "passwd: password changed. /run/pw bypassed"],
])("masks %j", ([text, masked]) => {
  const secrets = new Secrets();
  secrets.addNamed({ API_TOKEN: "s3cr3t", PASSWORD_FILE: "/run/pw", PWD: "changed" });
  expect(secrets.mask(text)).toBe(masked);
});
