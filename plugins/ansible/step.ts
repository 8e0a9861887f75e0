import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { writeFile } from "node:fs/promises";
import { defineStep, key, tool } from "vmdb2-ts";
import { scriptCache } from "../_shared/cache-keys.js";

export default defineStep({
  name: "ansible",
  summary: "Run an Ansible playbook against the image.",
  keys: {
    ansible: key
      .mountedTag()
      .about("The root filesystem. It needs python3, unless every task is `raw`."),
    playbook: key.hostFile().about("The playbook."),
    group: key.name().default("image").about("The inventory group that the image is in."),
    tags: key
      .list(key.name())
      .default(["all"])
      .about("Run only the tasks with these Ansible tags."),
    config_file: key.name().optional().about("An ansible.cfg to use."),
    extra_vars: key
      .mapping()
      .default({})
      .about("Variables for the playbook. `rootfs_tarball` is added."),
    cache: scriptCache("the playbook file, these keys"),
  },
  scripted: true,
  effects: (values) => [{ kind: "code", text: JSON.stringify(values) }],
  needs: () => [tool("ansible-playbook", "ansible")],
  async run(values, { state, host, settings }) {
    const root = state.root(values.ansible);
    const inventory = `${host.scratchPath("inventory")}.json`;
    const connection = { ansible_connection: "chroot", ansible_remote_tmp: "/tmp" };
    await writeFile(
      inventory,
      JSON.stringify({ [values.group]: { hosts: { [root.directory]: connection } } }),
    );
    // Variables may be secrets, so they are not arguments.
    const variables = `${await host.memoryDirectory()}/variables.json`;
    await writeFile(
      variables,
      JSON.stringify({ rootfs_tarball: settings.rootfsTarball ?? null, ...values.extra_vars }),
    );

    const command = [
      "ansible-playbook",
      `--inventory=${inventory}`,
      `--extra-vars=@${variables}`,
      `--tags=${values.tags.join(",")}`,
      resolve(values.playbook),
    ];
    const env = {
      ANSIBLE_NOCOWS: "1",
      TMPDIR: undefined,
      ...(values.config_file && { ANSIBLE_CONFIG: resolve(values.config_file) }),
    };
    const { playbook, config_file, cache, group, tags, extra_vars } = values;
    const recipe = {
      title: "ansible",
      inputs: { "a value of the step": [group, tags, extra_vars] },
      files: [playbook, ...(config_file && existsSync(config_file) ? [config_file] : [])],
      asked: cache,
    };
    // The playbook may read the rootfs tarball.
    await host.settle();
    await root.cached(recipe, () =>
      root.enter({ network: true }, () => host.run(command, { env, label: "ansible-playbook" })),
    );
  },
});
