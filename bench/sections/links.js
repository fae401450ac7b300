// A handshake, a joint call and a long prompt on each link.
import { both, coldAndWarm, HANDOVER, JOINT, paperCallsOn } from "../calls.js";
import { size, table, target, time, trip } from "../format.js";
import { AGENTS, BROADBAND, LINKS } from "../rig.js";
import { chat } from "../workloads.js";

export async function links(rig) {
  const joint = (await paperCallsOn(rig)).find(({ name }) => name === "OpenAI");
  const prompt = chat(1e5);
  const [handshakes, calls, targets] = [[], [], []];
  for (const link of LINKS) {
    const short = await both(rig, link, JOINT, async (agent) => {
      const handshake = await agent.handshake(joint);
      // The first call tells the agent what size to prepare for.
      await agent.call(joint);
      return { handshake, call: await agent.call(joint) };
    });
    const long = await both(rig, link, HANDOVER, coldAndWarm(prompt));
    const direct = await rig.direct(link, prompt);

    for (const kind of AGENTS) {
      const { handshake: h, call } = short[kind];
      handshakes.push([
        link.name,
        kind,
        time(h.ms),
        time(h.wait),
        size(h.up),
        size(h.down),
        h.trips,
        size(h.memory),
      ]);
      calls.push([
        link.name,
        kind,
        trip(call.reply),
        trip(long[kind].cold.reply),
        trip(long[kind].warm.reply),
      ]);
    }
    calls.push([link.name, "direct TLS", "", trip(direct.cold.reply), trip(direct.warm.reply)]);
    if (link !== BROADBAND) continue;
    const { handshake } = short.WASM;
    targets.push(
      target("Handshake, traffic", handshake.bytes, 18e6, size),
      target(`The provider's wait for the handshake, ${link.name}`, handshake.wait, 1000, time),
    );
  }
  const tables = {
    handshake: table(
      ["Link", "Agent", "Time", "Provider waits", "Up", "Down", "Round trips", "Memory"],
      handshakes,
    ),
    links: table(
      ["Link", "Agent", `Joint, ${joint.layout.size} B, warm`, "100 KB, cold", "100 KB, warm"],
      calls,
    ),
  };
  return { tables, targets };
}
