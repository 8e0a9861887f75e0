import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key, toKeyring, type Root } from "vmdb2-ts";
import { renewPins, startPin } from "./pins.js";
import { indexesOf, sourcesFile } from "./indexes.js";
import { headOf } from "../_shared/host-files.js";
import { installMissing } from "../_shared/system.js";
import { matching } from "../_shared/text-keys.js";
import { isInTarball } from "../_shared/tarball.js";
import { keyringFile, yieldToPackages } from "./twins.js";

const LARGEST_KEY = 16 * 1024 * 1024;

const words = key
  .list(matching(/^[\w./+~$() \t-]+$/, "names with spaces between them"))
  .map((items) => items.flatMap((item) => item.trim().split(/\s+/)));
const isFlat = (suite: string): boolean => suite.endsWith("/");

export default defineStep({
  name: "apt-source",
  summary: "Add a package repository.",
  keys: {
    // apt ignores a file with any other character in its name.
    "apt-source": matching(/^\w[\w.-]*$/, 'a name of letters, digits, "_", "." and "-"').about(
      "A name for the source's files.",
    ),
    uri: matching(/^[a-z][a-z\d+.-]*:\/\S+$/, "one address, such as https://example.org/apt")
      .optional()
      .about("The repository's address. By default the mirror that the system came from."),
    suites: words.about(
      "Its suites, such as `trixie`. For a flat repository, a path such as `./`.",
    ),
    components: words.optional().about("Its components. By default `main`."),
    key: key
      .hostFile()
      .optional()
      .about("The public key that signs it, armoured or binary. Required with `uri`."),
    priority: key
      .integer({ min: -32768, max: 32767 })
      .optional()
      .about("The pin priority of all its packages. apt's default is 500."),
    tag: key
      .mountedTag()
      .optional()
      .about("The root filesystem. By default the first that was mounted."),
  },
  effects: (values) => [{ kind: "source", root: values.tag, name: values["apt-source"] }],
  check(values, checker) {
    const { "apt-source": name, uri, suites, components, key: file } = values;
    if (uri !== undefined && file === undefined)
      checker.error(
        "uri",
        'the key "key" is missing',
        'add "key: FILE", with the public key that signs the repository',
      );
    if (uri === undefined && file !== undefined)
      checker.error(
        "key",
        'the key "uri" is missing',
        "add the address of the repository that this key signs",
      );
    const contents = file === undefined ? undefined : headOf(file, LARGEST_KEY);
    const keyring = contents && toKeyring(contents);
    if (typeof keyring === "string") checker.error("key", `${file ?? ""} ${keyring}`, EXPORT_HINT);
    if (suites.length === 0) checker.error("suites", '"suites" must not be empty');
    if (suites.some(isFlat) && (components?.length || !suites.every(isFlat)))
      checker.error(
        "suites",
        'a suite that ends in "/" is a flat repository, which has no components',
        'leave out "components", and give other suites a step of their own',
      );
    if (values.priority === 0) checker.error("priority", "apt takes no priority of 0");
    if (
      checker.before.all("source").some((other) => other.name === name && other.root === values.tag)
    )
      checker.warn(
        "apt-source",
        `this replaces the earlier source "${name}"`,
        "give it another name",
      );
  },
  hostFiles: ({ key: file }) => (file === undefined ? [] : [file]),

  async run(values, context) {
    const { state, host } = context;
    const { "apt-source": name, suites, key: file } = values;
    const root = state.root(values.tag);
    const base = values.uri === undefined ? await root.baseSource() : undefined;
    const uri = values.uri ?? base?.uri ?? "";
    const usual = suites.some(isFlat) ? [] : (base?.components ?? ["main"]);
    const components = values.components?.length ? values.components : usual;
    // This must come first, since apt could not read the source without it.
    if (uri.includes("https:")) await installMissing(root, ["ca-certificates"]);

    const fields = {
      Types: "deb",
      URIs: uri,
      Suites: suites.join(" "),
      Components: components.join(" "),
      "Signed-By": file === undefined ? "" : await installKey(root, name, file),
    };
    const lines = Object.entries(fields).flatMap(([field, value]) =>
      value ? `${field}: ${value}\n` : [],
    );
    await root.files.write(sourcesFile(name), lines.join(""));
    await startPin(root.files, name, values.priority);
    await root.apt.update().catch((error: unknown) => {
      throw explain(error, uri, file);
    });

    if (file !== undefined) yieldToPackages(root, name, context);
    const indexes = await indexesOf(root);
    await renewPins(root.files, indexes);
    const own = indexes.filter(({ file: from }) => from === sourcesFile(name));
    const lacking = components.filter(
      (component) => !own.some((index) => index.release && index.component === component),
    );
    if (lacking.length > 0 || !own.some(({ release }) => release))
      host.warn(
        `apt got no packages from ${[uri, ...lacking].join(" ")}`,
        `check the components and the server's certificate, and that it has packages for ${await root.architecture()}`,
      );
  },
  skipped(values, context) {
    if (values.key !== undefined && isInTarball(context))
      yieldToPackages(context.state.root(values.tag), values["apt-source"], context);
  },
});

const EXPORT_HINT = "export the public key with: gpg --export KEY-ID";

/** Copies the key to where only this source trusts it, and returns that path. */
async function installKey(root: Root, name: string, file: string): Promise<string> {
  const contents = await readFile(file).catch(() => {
    throw new BuildError(`cannot read the file ${file}`, { key: "key" });
  });
  const keyring = toKeyring(contents);
  if (typeof keyring === "string")
    throw new BuildError(`${file} ${keyring}`, { key: "key", hint: EXPORT_HINT });
  await root.files.write(keyringFile(name), keyring, { mode: 0o644 });
  return keyringFile(name);
}

/** Points apt's complaint at the key that is its likely cause. */
function explain(error: unknown, uri: string, file?: string): unknown {
  if (!(error instanceof BuildError) || error.message.endsWith("has expired")) return error;
  const { output = [] } = error;
  const says = (pattern: RegExp): boolean => output.some((line) => pattern.test(line));
  if (file !== undefined && says(/NO_PUBKEY|Missing key/))
    return new BuildError(`${file} is not the key that signs ${uri}`, { key: "key", output });
  if (says(/^E: .* does not have a Release file/))
    return new BuildError(`${uri} has no signed Release file for these suites`, {
      key: "suites",
      output,
      hint: 'check the address and the suites; for a flat repository, write "suites: ./"',
    });
  if (says(/^E: .* is not signed/))
    return new BuildError(`apt finds no valid signature on ${uri}`, { key: "key", output });
  return error;
}
