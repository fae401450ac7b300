// The planner on the requests of the paper's ten APIs.
import { paperCallsOn } from "../calls.js";
import { table } from "../format.js";
import { bothOrders, compared } from "../garble.js";

export async function planner(rig) {
  const rows = [];
  for (const { name, layout } of await paperCallsOn(rig)) {
    rows.push([name, layout.pieces.length, ...compared(await bothOrders(layout.pieces))]);
  }
  const head = ["API", "Segments", "Left to right", "Planned", "Traffic saved"];
  return { tables: { planner: table(head, rows) } };
}
