import { key } from "vmdb2-ts";

/** The `cache` key of a step that installs packages, which is cached unless the spec says no. */
export const installCache = key
  .boolean()
  .optional()
  .about("`false` always does the work. `true` caches it even on an encrypted volume.");

/**
 * The `cache` key of a step that runs the spec's own code, which is cached only on request.
 * `inputs` says, for the help text, what the result may depend on besides the image.
 */
export function scriptCache(inputs = "the script") {
  return key
    .boolean()
    .default(false)
    .about(
      `Promise that the result depends only on ${inputs} and the image, so that it can be cached.`,
    );
}
