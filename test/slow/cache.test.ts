import { EDITS, expectCachedEqualsCold, SETUPS } from "../cache/equivalence.js";
import { debianTest } from "../support/debian.js";

debianTest.for(Object.keys(SETUPS))("cached equals cold, %s", (name, { box, debian, repository }) =>
  expectCachedEqualsCold({ box, debian, repository }, SETUPS[name], Object.keys(EDITS)),
);
