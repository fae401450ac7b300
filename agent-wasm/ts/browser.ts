// A page without a bundler imports `dist/browser.js` by that path.
export * from "./entrypoints/browser.js";
