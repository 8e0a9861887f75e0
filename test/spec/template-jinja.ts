import { fileURLToPath } from "node:url";
import { execaSync } from "execa";

/** What Jinja2 makes of each template, or null where it fails. */
export function jinja(templates, variables) {
  const program = fileURLToPath(new URL("./template-jinja.py", import.meta.url));
  const input = JSON.stringify([templates, variables]);
  return JSON.parse(execaSync("/usr/bin/python3", [program], { input }).stdout);
}
