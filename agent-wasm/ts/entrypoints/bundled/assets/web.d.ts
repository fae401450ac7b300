// scripts/embed.js makes this module. Each export is the whole script of a Web Worker.
export const core: string;
export const prover: string;
