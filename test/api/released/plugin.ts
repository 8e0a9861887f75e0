// A plugin as it could be written for version 0.1.0. Its steps assert what the API answers.
export { default as keys } from "./keys.js";
export { default as host } from "./host.js";
export { default as storage } from "./storage.js";
export { default as system } from "./system.js";
export { default as unavailable } from "./unavailable.js";
export { lifecycle } from "./lifecycle.js";
