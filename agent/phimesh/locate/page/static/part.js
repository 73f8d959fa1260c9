import { drawFindings, concerns } from "./findings.js";
import { followTags } from "./looks.js";
import { drawMap } from "./map.js";
import { drawReceivers, drawSensorFaults, drawSensors, sensorCondition } from "./sensors.js";
import { drawTeaching } from "./teaching.js";
import { drawWhereabouts } from "./whereabouts.js";

function condition(state, node) {
  if (state.behind.includes(node)) return ["behind", "warn"];
  const [word, mood] = sensorCondition(state, node);
  return mood === "bad" ? ["sensor down", "warn"] : mood === "warn" && [word, mood];
}

export default {
  draw(state, samples) {
    document.body.classList.toggle("home", state.home);
    followTags(state.tags);
    drawFindings(state);
    drawWhereabouts(state);
    drawReceivers(state);
    drawTeaching(state);
    drawMap(state, samples);
    drawSensors(state);
    drawSensorFaults(state);
  },
  concerns,
  condition,
  allWell: (state) => state.home && `${Object.keys(state.nodes).length} receivers, none down`,
  replacesDecisions: (state) => Boolean(state.map || state.rooms),
  hidesDetails: (state) => state.home,
};
