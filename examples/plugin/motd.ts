import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "motd",
  summary: "Set the message of the day.",
  keys: {
    motd: key.text().about("The message."),
    tag: key.mountedTag().optional().about("The root filesystem."),
    framed: key.boolean().default(false).about("Draw a line above and below it."),
  },
  async run({ motd, tag, framed }, { state }) {
    const line = "-".repeat(motd.length);
    const lines = framed ? [line, motd, line] : [motd];
    await state.root(tag).files.write("/etc/motd", `${lines.join("\n")}\n`);
  },
});
