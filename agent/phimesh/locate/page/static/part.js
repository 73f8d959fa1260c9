import { byId } from "../draw.js";
import { drawFindings } from "./findings.js";
import { drawMap, mapKey } from "./map.js";
import { drawSensors } from "./sensors.js";
import { drawWhereabouts } from "./zones.js";

export default {
  draw(state, samples) {
    byId("map-key").replaceChildren(...(state.map ? mapKey(state).filter(Boolean) : []));
    drawMap(state, samples);
    drawWhereabouts(state);
    drawFindings(state);
    drawSensors(state);
    byId("site").hidden = !state.map && !byId("findings").children.length;
  },
  condition: (state, node) => state.suspects.includes(node) && ["suspect", "warn"],
  replacesDecisions: (state) => Boolean(state.map),
};
