import { sh } from "./index.js";

/** Makes NAME.key and NAME.crt in the sandbox, and returns the keys of a step that signs with them. */
export function makeSigningKey(box, name, kind = "rsa:2048") {
  const files = `-keyout ${name}.key -out ${name}.crt`;
  sh(`openssl req -x509 -newkey ${kind} -nodes -subj /CN=${name} ${files} 2>&1`, box.directory);
  return { "sign-key": box.path(`${name}.key`), "sign-cert": box.path(`${name}.crt`) };
}
