import { diskSteps, expect, problemsOf, test } from "../support/index.js";

// smoke/device.md boots it.

const remarks = async (keys) =>
  (
    await problemsOf(JSON.stringify({ steps: [...diskSteps(), { "cloud-init": "root", ...keys }] }))
  ).map(({ message }) => message);

test.for([
  [{ "user-data": "hostname: a" }, 'must start with "#cloud-config"'],
  [{ "user-data": "#cloud-config\nusers: [a\npassword: zq1xk" }, /is not valid YAML(?![^]*zq1xk)/],
  [{ "user-data": "absent.yaml" }, "the file absent.yaml does not exist"],
  [{ "network-config": "- eth0\n- eth1" }, "must be a YAML mapping"],
  [{ seed: "boot" }, "a plain absolute path"],
])("refuses %j while planning", async ([keys, message]) => {
  expect(await remarks(keys)).toEqual([expect.stringMatching(message)]);
});

test("takes scripts, templates, empty documents and files", async ({ box }) => {
  const file = box.write("user-data", "#cloud-config\nkey: !!binary YQ==\n");
  for (const text of [
    "#!/bin/sh\n[",
    "## template: jinja\n#cloud-config\na: [b",
    "#cloud-config\n",
    file,
  ])
    expect(await remarks({ "user-data": text })).toEqual([]);
});
