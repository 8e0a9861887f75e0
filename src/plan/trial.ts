import { SpecError } from "../report/errors.js";
import { Findings } from "../spec/findings.js";
import { childrenOf, type Scalar, type SpecNode } from "../spec/node.js";
import { Renderer, type Variables } from "../spec/template/renderer.js";

/** Renders a value a second time with other variables, to see what they would change. */
export class Trial {
  /** Its errors are not the spec's, so they go to a list that nobody reads. */
  private readonly renderer = new Renderer(new Findings());

  /** Returns undefined if the value cannot be rendered so. */
  render(written: Scalar, variables: Variables, isCondition = false): string | undefined {
    try {
      const result = this.renderer[isCondition ? "renderCondition" : "render"](written, variables);
      return result.kind === "scalar" && !result.broken ? result.text : undefined;
    } catch (error) {
      // The extra renderings have used up the limits on templates, which is no fault of the spec.
      if (error instanceof SpecError) return undefined;
      throw error;
    }
  }
}

/** Each template in a node, with the text that it gave. */
export function* templatesIn(written: SpecNode, rendered = written): Generator<[Scalar, string]> {
  if (written.kind === "scalar" && rendered.kind === "scalar" && /\{[{%]/.test(written.text))
    yield [written, rendered.text];
  const results = childrenOf(rendered);
  for (const [index, child] of childrenOf(written).entries())
    yield* templatesIn(child, results[index]);
}

/** The words in a template's tags, any of which may be a variable. */
export function wordsIn({ text }: Scalar): Set<string> {
  // A tag may hold its own end in a string, so it counts up to the last end before the next tag.
  const tags = text
    .split(/\{[{%]/)
    .slice(1)
    .map((rest) => rest.slice(0, Math.max(rest.lastIndexOf("}}"), rest.lastIndexOf("%}"))));
  return new Set(tags.join(" ").match(/[\p{L}\d_]+/gu));
}
