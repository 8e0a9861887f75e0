/** Programs of one package whose results are the same on every little-endian architecture. */
export interface StandIn {
  readonly package: string;
  /** The programs' file names. By default, all that the package has in its bin directories. */
  readonly programs?: readonly string[];
  readonly except?: readonly string[];
  /** They stand in only for a call that has one of these arguments. */
  readonly only?: readonly string[];
  /** They do not stand in for a call that has one of these within an argument. */
  readonly unless?: readonly string[];
  /** Whether it is a shell, which stands in only for a script that is written in ASCII. */
  readonly isShell?: boolean;
  /** Arguments to put first. ARCHITECTURE is the target's, and TOP holds the stand-ins. */
  readonly options?: readonly string[];
  /** An interpreter stands in only to run these scripts, each as its package shipped it. */
  readonly scripts?: readonly Script[];
}

export type Script = Pick<StandIn, "package" | "only"> & { readonly programs: readonly string[] };

const APT_ACTIONS = ["update", "install", "remove", "purge", "autoremove", "clean"];
const APT_ARCHITECTURE = ["-o", "APT::Architecture=ARCHITECTURE"];

/** A suite need not have all of these packages. */
export const STAND_INS: readonly StandIn[] = [
  // These tell the architecture, work with the processor's own types, or preload a library.
  {
    package: "coreutils",
    except: ["arch", "uname", "numfmt", "od", "printf", "seq", "sort", "stdbuf"],
  },
  // Each way to ask for floating-point keys has a "g".
  { package: "coreutils", programs: ["sort"], unless: ["g"] },
  // Its ranges compare bytes as the type char, which has a sign on amd64 but not on ARM.
  { package: "dash", isShell: true },
  ...["sed", "grep", "mawk", "findutils", "diffutils", "debianutils", "kmod"].map(whole),
  ...["tar", "cpio", "gzip", "xz-utils", "zstd", "sqv", "gpgv"].map(whole),
  { package: "util-linux", programs: ["getopt", "flock", "mountpoint"] },
  { package: "libc-bin", programs: ["localedef"] },
  { package: "openssh-client", programs: ["ssh-keygen"] },
  // Without -m it also copies programs, and looks for their libraries.
  { package: "dracut-install", programs: ["dracut-install"], only: ["-m"] },
  { package: "dpkg", programs: ["dpkg-deb", "dpkg-split", "dpkg-realpath"] },
  { package: "dpkg", programs: ["dpkg-divert", "dpkg-statoverride", "update-alternatives"] },
  { package: "dpkg", programs: ["dpkg"], only: ["--compare-versions", "--validate-version"] },
  {
    package: "apt",
    programs: ["apt", "apt-get"],
    only: [...APT_ACTIONS, "upgrade", "dist-upgrade", "full-upgrade"],
    options: APT_ARCHITECTURE,
  },
  { package: "apt", programs: ["http", "store", "gpgv", "sqv", "file", "copy", "rred"] },
  { package: "apt-utils", programs: ["apt-extracttemplates"], options: APT_ARCHITECTURE },
  // Other scripts could read $HOSTTYPE or Perl's Config, or load a compiled module.
  { package: "bash", programs: ["bash"], scripts: [{ package: "libc-bin", programs: ["ldd"] }] },
  {
    package: "perl-base",
    programs: ["perl"],
    options: ["-ITOP/usr/lib/x86_64-linux-gnu/perl-base"],
    scripts: [
      { package: "debconf", programs: ["frontend", "dpkg-preconfigure", "debconf-communicate"] },
      {
        package: "init-system-helpers",
        programs: ["deb-systemd-helper", "deb-systemd-invoke", "update-rc.d"],
      },
      // To list or link kernels, linux-base asks uname whether their name is vmlinuz or vmlinux.
      { package: "linux-base", programs: ["linux-version"], only: ["compare", "sort"] },
      // A person's name may need Perl's Encode, which is compiled.
      { package: "adduser", programs: ["adduser"], only: ["--system"] },
    ],
  },
];

function whole(name: string): StandIn {
  return { package: name };
}
