// A section takes the rig, measures one thing, and gives:
//   tables   Markdown, by the name of its block in docs/performance.md
//   targets  rows for the table of targets, if it has any
//   plots    SVG by file name, if it has any; the block of that name shows the plot
import { apis } from "./apis.js";
import { billing } from "./billing.js";
import { dispute } from "./dispute.js";
import { gadgets } from "./gadgets.js";
import { ledger } from "./ledger.js";
import { links } from "./links.js";
import { load } from "./load.js";
import { modules } from "./modules.js";
import { planner } from "./planner.js";
import { prompts } from "./prompts.js";
import { proofs } from "./proofs.js";
import { streams } from "./streams.js";
import { tools } from "./tools.js";

export const SECTIONS = {
  links,
  prompts,
  streams,
  apis,
  tools,
  gadgets,
  planner,
  proofs,
  billing,
  dispute,
  modules,
  load,
  ledger,
};
