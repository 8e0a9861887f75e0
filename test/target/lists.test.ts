import { ImageFiles } from "../../src/files/files.js";
import { checkLists } from "../../src/network/lists.js";
import { expect, test } from "../support/index.js";

test.for([
  ["Architectures: amd64 arm64", true],
  ["Architectures: all amd64\nNo-Support-for-Architecture-all: Packages", true],
  ["Architectures: all amd64", false],
  ["Suite: any", false],
])(
  "without binary-all, the lists of a suite with %j are current: %s",
  async ([fields, current], { box }) => {
    const release = `${fields}\nSHA256:\n 00 9 main/binary-all/Packages\n`;
    const files = new ImageFiles(box.directory);
    await files.write("/var/lib/apt/lists/s_InRelease", release);
    const wanted =
      "'http://127.0.0.1/InRelease' s_InRelease 0\n'http://127.0.0.1/main/binary-all/Packages.xz' s_all 0\n";
    const status = await checkLists({ files, network: { fetchText: () => release } }, wanted);
    expect(status.current).toBe(current);
  },
);
