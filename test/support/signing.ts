import { sh } from "./index.js";

/** Makes an OpenPGP key in a directory, with NAME.gpg, NAME.asc and NAME.secret, and a function that signs with it. */
export function makeKey(directory, name) {
  const gpg = `gpg --batch --quiet --homedir ${directory}/${name}.home`;
  const withAgent = (script, cwd) =>
    sh(`trap 'gpgconf --homedir ${directory}/${name}.home --kill gpg-agent' EXIT; ${script}`, cwd);
  withAgent(
    `mkdir -m 700 ${name}.home; ${gpg} --passphrase '' --quick-generate-key ${name} ed25519 sign never
    ${gpg} --export >${name}.gpg; ${gpg} --export --armor >${name}.asc; ${gpg} --export-secret-keys >${name}.secret`,
    directory,
  );
  /** Signs a repository's Release file, with these fields added. */
  return (repository, fields = "") =>
    withAgent(`{ printf '${fields}'; cat Release; } | ${gpg} --clearsign >InRelease`, repository);
}
