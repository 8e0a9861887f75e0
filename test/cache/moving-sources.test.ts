import { debianTest } from "../support/debian.js";
import { expect, inImage, THOROUGH } from "../support/index.js";
import { expectMovesToBeFollowed } from "./moving-sources.js";

const install = (name, more = {}) => ({ apt: "install", tag: "root", packages: [name], ...more });

// test/slow/cache.test.ts makes every move.
debianTest(
  "a source that moves runs an install again only if apt chooses anew",
  THOROUGH,
  ({ box, debian, repository }) =>
    expectMovesToBeFollowed({ box, debian, repository }, [
      "an unrelated package",
      "other bytes under the same version",
    ]),
);

debianTest(
  "what looks at the lists runs again when they change",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const count = "apt-cache pkgnames other- | wc -l";
    repository.add("plain");
    repository.add("asking", "1", { postinst: `${count} >/asked` });
    const steps = [...debian.steps, repository.step, install("plain", { clean: false })];
    const readers = {
      "/asked": install("asking"),
      "/scripted": { ...inImage(`${count} >/scripted`), cache: true },
    };
    for (const reader of Object.values(readers)) await box.build([...steps, reader], debian.flags);
    repository.add("other-one");
    for (const [path, reader] of Object.entries(readers)) {
      const { stdout } = await box.build([...steps, reader], debian.flags);
      expect(stdout).toMatch(
        /install: from the cache[^]*: not in the cache: a package list that it reads changed/,
      );
      expect(box.image().read(path)).toBe("1\n");
    }
  },
);
