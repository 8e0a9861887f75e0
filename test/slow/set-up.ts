import "../support/seed.js";

// The cache's key holds the environment. Without vitest's variables, these tests and the smoke
// scenarios share their root filesystems.
for (const name of ["TEST", "NODE_ENV", "MODE", "DEV", "PROD", "SSR", "BASE_URL", "FORCE_TTY"])
  delete process.env[name];
