import type { Listing } from "./tree/listing.js";
import type { Renewal } from "./store/manifest.js";

/** Knows what no two machines may share, and so no entry may hold. One is made before each step. */
export interface IdentityGuard {
  /** Looks at the regular files that the step wrote. `listing` is the tree after the step. */
  review(written: readonly string[], listing: Listing): Promise<Review>;
  renew(renewals: readonly Renewal[]): Promise<void>;
}

export interface Review {
  readonly renewals: readonly Renewal[];
  /** The ids that the system now has. No other file of the result may hold one. */
  readonly identifiers: readonly string[];
  /** Why the result must not be kept. */
  readonly obstacle?: string;
}
