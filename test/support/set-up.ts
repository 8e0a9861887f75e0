import "./seed.js";

// Node would read every certificate at each of the tests' many starts.
delete process.env.NODE_EXTRA_CA_CERTS;
