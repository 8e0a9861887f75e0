import { partitionReader, readPartitions } from "../../src/host/devices/partition-table.js";
import { Runner } from "../../src/host/process/runner.js";
import { expect, sh, test } from "../support/index.js";

const ADD = "echo ,1M | sfdisk -q --append disk";

test.for([
  ["msdos", "label: dos", true],
  ["GPT", "label: gpt", true],
  ["logical", "label: dos\n,,E\n,1M", false],
])(
  "a remembered %s table is what partx reads",
  async ([, script, isRemembered], { box, needs }) => {
    needs("sfdisk", "partx");
    box.write("script", `${script}\n`);
    let commands = 0;
    const read = partitionReader(new Runner(() => commands++), box.path("disk"));
    for (const change of ["truncate -s 32M disk; sfdisk -q disk <script", ADD, ADD]) {
      sh(change, box.directory);
      const wanted = await readPartitions(new Runner(), box.path("disk"));
      expect([await read(), await read()]).toEqual([wanted, wanted]);
    }
    expect(commands).toBe(isRemembered ? 3 : 6);
  },
);
