// main.ts imports this first, since an older Node would fail later, with an error that says nothing.
const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
if (major < 20 || (major === 20 && minor < 5)) {
  process.stderr.write(
    `error: vmdb2-ts needs Node 20.5 or later, and this is ${process.version}\n` +
      "hint: run ./vmdb2-ts in a clone, which fetches one; or: npm install --global node@22\n",
  );
  process.exit(1);
}
