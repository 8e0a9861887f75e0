import fc from "fast-check";

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: 200 });

// Node would read every certificate at each of the tests' many starts.
delete process.env.NODE_EXTRA_CA_CERTS;
