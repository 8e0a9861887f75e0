import { buildTest, busyboxSteps, expect, THOROUGH } from "../support/index.js";

buildTest(
  "runs the chosen tasks in the image, with the group, variables and configuration",
  THOROUGH,
  async ({ box, needs }) => {
    needs("ansible-playbook");
    box.write("my.cfg", "[defaults]\nforks = 3\n");
    box.write(
      "play.yml",
      `- hosts: boards
  gather_facts: false
  tasks:
    - {raw: "echo {{ word }} {{ ports[1] + 1 }} {{ rootfs_tarball }} {{ ansible_forks }} >/seen", tags: [wanted]}
    - {raw: "touch /unwanted"}
`,
    );
    const step = {
      ansible: "root",
      playbook: "play.yml",
      group: "boards",
      tags: "wanted",
      config_file: "my.cfg",
      extra_vars: { word: "{{ output }}", ports: [1, 2] },
    };
    const image = await box.steps([...busyboxSteps(), step], ["--rootfs-tarball", "a.tar"]);
    expect([image.read("/seen"), image.stat("/unwanted")]).toEqual([
      "test.img 3 a.tar 3\n",
      undefined,
    ]);
  },
);
