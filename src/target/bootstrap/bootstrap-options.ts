/** What `Root.bootstrap` is to install, and from where. */
export interface BootstrapOptions {
  /** The release, such as `trixie`. */
  readonly suite: string;
  /** A Debian architecture, such as `arm64`. */
  readonly architecture: string;
  /** By default the host's Debian mirror, else the bootstrap tool's own. */
  readonly mirror?: string;
  /** A variant of debootstrap, such as `minbase`. */
  readonly variant?: string;
  /** The archive's components, such as `main`. */
  readonly components: readonly string[];
  /** More packages to install. */
  readonly include?: readonly string[];
  /** Packages to leave out, even of `include`, unless others depend on them. */
  readonly exclude?: readonly string[];
  /** A file on the host, with the keys that sign the mirror. */
  readonly keyring?: string;
  /** `false` installs from the mirror without checking its signature. */
  readonly checkSignature?: boolean;
  /** Refuse a target that already holds files. */
  readonly requireEmpty?: boolean;
  /**
   * `false` never uses the cache. `true` uses it even for an encrypted volume, or a result with
   * private files.
   */
  readonly cache?: boolean;
}
