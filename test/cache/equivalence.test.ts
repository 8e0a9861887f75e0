import { debianTest } from "../support/debian.js";
import { THOROUGH } from "../support/index.js";
import { expectCachedEqualsCold, SETUPS } from "./equivalence.js";

// test/slow/cache.test.ts makes every edit, on every kind of volume.
debianTest(
  "cached equals cold on an overlay, where cp leaves no access time",
  THOROUGH,
  ({ box, debian, repository }) =>
    expectCachedEqualsCold({ box, debian, repository }, SETUPS["staged on disk"], ["cp", "unread"]),
);
