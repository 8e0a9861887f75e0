import { execaSync } from "execa";
import fc from "fast-check";
import { Frames } from "../../src/boot/frames.js";
import { expect, test } from "../support/index.js";

const STATUS = "\x1b[K[\x1b[0;1;31mFAILED\x1b[0m] Failed to start a.service…\r\n";
const KERNEL = "[   12.345678] eth0: link is up\r\n";

test("a command's output comes through whole and alone, whatever else the console carries", () => {
  const framed = (id, input) =>
    execaSync("sh", ["-c", new Frames(id).filter], { input, encoding: "latin1" }).stdout;
  const stale = framed(1, "from an earlier command's daemon");
  const places = fc.array(fc.nat(), { maxLength: 5 });
  fc.assert(
    fc.property(
      fc.uint8Array({ minLength: 1, maxLength: 400 }),
      places,
      places,
      fc.integer({ min: 1, max: 90 }),
      (bytes, between, anywhere, step) => {
        const output = Buffer.concat([bytes, Buffer.from(KERNEL)]);
        // A program's write falls between two frames, but the kernel's may fall within one.
        const writes = framed(2, output)
          .split("\x1e")
          .slice(1)
          .map((frame) => `\x1e${frame}`);
        for (const at of between) writes.splice(at % writes.length, 0, at % 2 ? STATUS : stale);
        const characters = [...writes.join("")];
        for (const at of anywhere) characters.splice(at % characters.length, 0, KERNEL);
        const [sent, frames] = [characters.join(""), new Frames(2)];
        const pieces = [];
        for (let at = 0; at < sent.length; at += step)
          pieces.push(...frames.split(sent.slice(at, at + step)));
        const own = pieces.filter(({ isOutput }) => isOutput).map(({ text }) => text);
        expect(Buffer.from(own.join(""), "latin1")).toEqual(output);
      },
    ),
    { numRuns: 60 },
  );
});
