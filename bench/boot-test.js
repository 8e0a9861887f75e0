// Compares a boot test with a plain boot of the same image: npm run bench:boot
// It builds examples/base.vmdb, whose claims need one boot.
import { execa } from "execa";
import {
  head,
  inCheckout,
  inNewDirectory,
  median,
  row,
  seconds,
  shown,
  withRatio,
} from "./support.js";

const spec = inCheckout("examples/base.vmdb");

await inNewDirectory(async (cwd) => {
  const run = (...args) => execa(inCheckout("vmdb2-ts"), args, { cwd });
  const boot = (...args) =>
    median(() => seconds(() => run("boot", "--install-deps", ...args, "test.img")));
  await run("--install-deps", "--output=test.img", spec);
  const [plain, tested] = [await boot("--run=true"), await boot(`--spec=${spec}`)];
  head("`boot --run true`", "`boot --spec`");
  row(shown(plain), withRatio(tested, tested / plain));
});
