/** Where apt keeps the package lists. */
export const LISTS = "/var/lib/apt/lists";

export const APT_CACHE = "/var/cache/apt";

/** apt's indexes of the lists, with and without dpkg's status. It makes them again when they are out of date. */
export const APT_INDEXES = [`${APT_CACHE}/pkgcache.bin`, `${APT_CACHE}/srcpkgcache.bin`] as const;
