import assert from "node:assert/strict";
import { BuildError, defineStep, key, type Key, type Values } from "vmdb2-ts";

const even: Key<number> = key.integer({ min: 0, max: 10 }).map((value) => {
  if (value % 2 === 1) throw new BuildError("must be even");
  return value;
});

const keys = {
  keys: key.text().about("Any text."),
  name: key.name().alias("title").formerly("caption"),
  body: key.body(),
  secret: key.secret(),
  tag: key.tag({ mounts: false }),
  mounted: key.mountedTag(),
  fresh: key.newTag({ mounted: true }),
  path: key.imagePath(),
  file: key.hostFile(),
  directory: key.hostDirectory(),
  report: key.outputFile().optional(),
  disk: key.disk(),
  flag: key.boolean().default(true),
  even,
  size: key.size(),
  mode: key.mode(),
  umask: key.umask(),
  colour: key.choice("red", "green"),
  list: key.list(key.integer()),
  words: key.words(),
  mapping: key.mapping(),
};

export default defineStep({
  name: "keys",
  summary: "Save the value of one key of each type.",
  keys,
  async run(values: Values<typeof keys>, { state }) {
    const colour: "red" | "green" = values.colour;
    // @ts-expect-error A size is a number, so this would compile only if values had lost their types.
    const size: string = values.size;
    assert.deepEqual(keys.name.spellings("name").sort(), ["caption", "name", "title"]);
    assert.equal(keys.keys.shape.description, "Any text.");
    state.tag(values.fresh, state.volume(values.tag));
    const saved = JSON.stringify({ ...values, colour, size });
    await state.root(values.fresh).files.write(values.path, saved);
  },
});
