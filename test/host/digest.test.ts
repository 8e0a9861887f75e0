import { digestFile } from "../../src/host/files/digest.js";
import { expect, sh, test } from "../support/index.js";

test.for(["1M", "65M"])("a file of %s is hashed as by sha256sum", async (size, { box }) => {
  sh(`seq 999 >file; truncate -s ${size} file; seq 999 >>file`, box.directory);
  const [wanted] = sh("tail -c +8 file | sha256sum", box.directory).split(" ");
  expect(await digestFile(box.path("file"), undefined, 7)).toBe(wanted);
  const stopped = AbortSignal.abort(new Error("stop"));
  await expect(digestFile(box.path("file"), stopped)).rejects.toThrow("stop");
});
