/**
 * The ways in which a build saves time, and whether each is on. None may change the image.
 * docs/speed.md describes them, and test/slow/short-cuts compares them with the plain way.
 */
export interface ShortCuts {
  /** Results of steps, packages and downloads come from earlier builds. */
  readonly cache: boolean;
  /** Native programs stand in for those of a foreign system. */
  readonly standIns: boolean;
  /** The packages of later steps are fetched while an earlier one runs. */
  readonly fetchingAhead: boolean;
  /** apt-get update is left out if it would fetch nothing. */
  readonly currentLists: boolean;
  /** apt's index of the lists is kept from one install to the next. */
  readonly keptIndex: boolean;
  /** mkinitramfs gets faster versions of its functions. */
  readonly fasterInitramfs: boolean;
}

export function chooseShortCuts(settings: {
  readonly shortcuts?: boolean;
  readonly cache?: boolean;
  readonly emulateAll?: boolean;
}): ShortCuts {
  const { shortcuts = true, cache = true, emulateAll = false } = settings;
  return {
    cache: shortcuts && cache,
    standIns: shortcuts && !emulateAll,
    fetchingAhead: shortcuts,
    currentLists: shortcuts,
    keptIndex: shortcuts,
    fasterInitramfs: shortcuts,
  };
}
