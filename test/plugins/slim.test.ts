import { debianTest } from "../support/debian.js";
import { expect, onHost, THOROUGH } from "../support/index.js";

const KEPT = [
  "doc/NAME/copyright",
  "locale/de/LC_MESSAGES/NAME.mo",
  "locale/pt_BR/LC_MESSAGES/NAME.mo",
];
const DROPPED = [
  "doc/NAME/README",
  "man/man1/NAME.1",
  "man/de/man1/NAME.1",
  "info/NAME.info",
  "locale/de_CH/LC_MESSAGES/NAME.mo",
];
const pathsOf = (name, paths) => paths.map((path) => `/usr/share/${path.replace("NAME", name)}`);

debianTest(
  "drops the same files from earlier and later packages, and says so",
  THOROUGH,
  async ({ box, debian, repository }) => {
    for (const name of ["early", "late"])
      repository.add(name, "1", {
        files: Object.fromEntries(
          pathsOf(name, [...KEPT, ...DROPPED]).map((path) => [path, "text"]),
        ),
        postinst: `update-alternatives --install /usr/bin/x x /usr/share/${name} 1 --slave /usr/share/man/man1/x.1 x.1 /usr/share/${name}`,
      });
    const install = (packages) => ({ apt: "install", tag: "root", packages });
    const { stdout } = await box.build(
      [
        ...debian.steps,
        repository.step,
        install("early"),
        onHost(
          "cd $ROOT/usr/share/doc; ln -s early same; mkdir odd; echo terms >odd/terms; ln -s terms odd/copyright",
        ),
        { "create-file": "/etc/default/locale", contents: 'LANG="de_AT.UTF-8"' },
        { slim: "root", "keep-locales": "pt_BR" },
        install("late"),
      ],
      debian.flags,
    );
    expect(stdout).toMatch(/slim: saved [\d.]+ MiB/);
    const image = box.image();
    for (const name of ["early", "late"])
      expect(pathsOf(name, [...KEPT, ...DROPPED]).filter((path) => image.stat(path))).toEqual(
        pathsOf(name, KEPT),
      );
    expect([
      image.stat("/usr/share/doc/same").target,
      image.read("/usr/share/doc/odd/terms"),
    ]).toEqual(["early", "terms\n"]);
    expect(image.list("/var/lib/apt/lists").filter((name) => name.includes("_"))).toEqual([]);
  },
);
