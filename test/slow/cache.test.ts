import { EDITS, expectCachedEqualsCold, SETUPS } from "../cache/equivalence.js";
import { debianTest } from "../support/debian.js";
import { expectMovesToBeFollowed, MOVES } from "../cache/moving-sources.js";
import { expect } from "../support/index.js";

debianTest.for(Object.keys(SETUPS))("cached equals cold, %s", (name, { box, debian, repository }) =>
  expectCachedEqualsCold({ box, debian, repository }, SETUPS[name], Object.keys(EDITS)),
);

debianTest.for(["loop", "staged"])(
  "each move of a source is followed, %s",
  (backend, { box, debian, repository }) =>
    expectMovesToBeFollowed({ box, debian, repository }, Object.keys(MOVES), [
      `--backend=${backend}`,
    ]),
);

debianTest.for([
  ["by name", "cat /var/lib/apt/lists/$(cat /release) >/seen"],
  ["from a hook of apt", ""],
])("a look at the lists is noticed %s", async ([, postinst], { box, debian, repository }) => {
  const release = `${repository.url.slice("http://".length)}_._Release`;
  repository.add("one", "1", { postinst });
  const hook = 'DPkg::Post-Invoke { "apt-cache policy >/seen"; };';
  const steps = [
    ...debian.steps,
    repository.step,
    { "create-file": "/release", contents: release },
    ...(postinst ? [] : [{ "create-file": "/etc/apt/apt.conf.d/hook", contents: hook }]),
    { apt: "install", tag: "root", packages: ["one"] },
  ];
  await box.build(steps, debian.flags);
  repository.publish();
  await box.build(steps, debian.flags);
  expect(box.image().read("/seen")).toMatch(/Version: 2|v=2/);
});
