// The map: vis-network, its camera and its pointer, with the lanes below and the labels above.

import { byId, element } from "./dom.js";
import { best, bounds, distance } from "./geometry.js";
import { HostLayout } from "./host-layout.js";
import { paintLabels } from "./labels.js";
import { paintHalo, paintLanes } from "./lanes.js";
import { edgesOf, nodesOf } from "./scene.js";
import { SwitchLayout } from "./switch-layout.js";

const MARGIN = { across: 56, down: 52 };
const LARGEST_FIT = 1.3;
const ZOOM_STEP = 1.4;
const CLICK_REACH = 14;
const SAMPLES = Array.from({ length: 21 }, (_, index) => index / 20);
const IN_SIGHT = { filter: ({ hidden }) => !hidden };

const OPTIONS = {
  physics: false,
  layout: { improvedLayout: false },
  edges: { chosen: false, smooth: false },
  interaction: {
    dragNodes: false,
    selectable: false,
    hover: true,
    hoverConnectedEdges: false,
    tooltipDelay: 120,
    keyboard: { enabled: true, bindToWindow: false, autoFocus: false },
  },
};

export class NetworkMap {
  #frame = byId("map");
  #nodes = new vis.DataSet();
  #edges = new vis.DataSet();
  #graph = new vis.Network(this.#frame, { nodes: this.#nodes, edges: this.#edges }, OPTIONS);
  #switches = new SwitchLayout();
  #hosts = new HostLayout();
  #view = null;
  #drawn = Promise.resolve();
  #userHasMoved = false;

  /** `onClick` gets the id of a node, or null. */
  constructor(onClick) {
    const graph = this.#graph;
    const canvas = this.#frame.firstElementChild;
    canvas.setAttribute("role", "application");
    canvas.setAttribute("aria-label", "Network map. Arrow keys move it, plus and minus zoom.");
    graph.on("beforeDrawing", (context) => this.#view && this.#paintBelow(context));
    graph.on("afterDrawing", (context) => this.#view && this.#paintAbove(context));
    graph.on("click", ({ pointer }) => this.#view && onClick(this.#nodeAt(pointer.canvas)));
    this.#frame.addEventListener("pointermove", ({ offsetX: x, offsetY: y }) => {
      const id = this.#nodeAt(graph.DOMtoCanvas({ x, y }));
      const isTarget = id && (this.#view.isPicking || this.#view.network.hosts.has(id));
      this.#frame.classList.toggle("pointing", Boolean(isTarget));
    });
    for (const move of ["zoom", "dragEnd"]) graph.on(move, () => (this.#userHasMoved = true));
    // The library sets its own view after this event.
    graph.on("resize", () => queueMicrotask(() => this.#userHasMoved || this.#fit()));
    byId("fit").addEventListener("click", () => this.#fit());
    byId("zoom-in").addEventListener("click", () => this.#zoom(ZOOM_STEP));
    byId("zoom-out").addEventListener("click", () => this.#zoom(1 / ZOOM_STEP));
  }

  /** `view` is what `render` in main.js makes. Views wait for the layout. */
  show(view) {
    this.#drawn = this.#drawn.then(() => this.#draw(view)).catch(reportError);
  }

  centreOn(id) {
    this.#drawn = this.#drawn.then(() => {
      const position = this.#nodes.get(id);
      if (!position) return;
      this.#userHasMoved = true;
      this.#graph.moveTo({ position, scale: Math.max(1, this.#graph.getScale()) });
    });
  }

  async #draw(view) {
    const { network } = view;
    const afresh = await this.#switches.update(network);
    if (afresh) this.#hosts = new HostLayout();
    const { places } = this.#switches;
    // The network changed during the layout, and the next view will place it.
    if ([...network.switches.keys()].some((id) => !places.has(id))) return;
    if (view.hosts.some((host) => !places.has(host.switch))) return;
    this.#hosts.update(view.hosts, network, places);
    const place = ({ id, seat }) => places.get(id) ?? this.#hosts.places.get(seat);
    this.#view = view;
    const nodes = nodesOf(view).map((node) => ({ ...node, ...place(node) }));
    synchronise(this.#nodes, nodes);
    synchronise(this.#edges, edgesOf(view, nodes));
    if (afresh) this.#fit();
    this.#graph.redraw();
  }

  #fit() {
    this.#userHasMoved = false;
    if (!this.#nodes.length) return;
    const { width, height, centre } = bounds(this.#nodes.get());
    const across = (this.#frame.clientWidth - 2 * MARGIN.across) / width;
    const down = (this.#frame.clientHeight - 2 * MARGIN.down) / height;
    const scale = Math.max(0.01, Math.min(LARGEST_FIT, across, down));
    this.#graph.moveTo({ position: centre, scale });
  }

  #zoom(factor) {
    this.#userHasMoved = true;
    this.#graph.moveTo({ scale: factor * this.#graph.getScale() });
  }

  /** Nodes are small, so a near miss counts. */
  #nodeAt(point) {
    const nearest = best(this.#nodes.get(IN_SIGHT), (node) => -distance(node, point));
    const reach = Math.max(CLICK_REACH, CLICK_REACH / this.#graph.getScale());
    const isHit = nearest && distance(nearest, point) <= reach;
    return isHit ? nearest.id : null;
  }

  /** The library has no public way to follow a curved edge. */
  #course(id, from) {
    const edge = this.#graph.body.edges[id];
    if (!edge?.connected) return null;
    const points = SAMPLES.map((share) => edge.edgeType.getPoint(share));
    return from === edge.toId ? points.reverse() : points;
  }

  #paintBelow(context) {
    const located = this.#view.located && this.#nodes.get(this.#view.located);
    if (located) paintHalo(context, located);
    paintLanes(context, (id, from) => this.#course(id, from), this.#view);
  }

  #paintAbove(context) {
    const [scale, toScreen] = [this.#graph.getScale(), (point) => this.#graph.canvasToDOM(point)];
    const nodes = this.#nodes
      .get(IN_SIGHT)
      .map((node) => ({ ...node, ...toScreen(node), size: node.size * scale }));
    const edges = this.#edges
      .getIds(IN_SIGHT)
      .map((id) => ({ id, points: this.#course(id)?.map(toScreen) }))
      .filter(({ points }) => points);
    const size = { width: context.canvas.clientWidth, height: context.canvas.clientHeight };
    const density = context.canvas.width / size.width;
    context.save();
    context.setTransform(density, 0, 0, density, 0, 0);
    paintLabels(context, size, nodes, new Map(edges.map((edge) => [edge.id, edge])), this.#view);
    context.restore();
  }
}

/** Writes only what changed. A tooltip is handed over as elements, so it is never parsed. */
function synchronise(dataSet, items) {
  const ids = new Set(items.map(({ id }) => id));
  dataSet.remove(dataSet.getIds().filter((id) => !ids.has(id)));
  const changed = items
    .map((item) => ({ ...item, signature: JSON.stringify(item) }))
    .filter(({ id, signature }) => dataSet.get(id)?.signature !== signature);
  dataSet.update(changed.map((item) => (item.tip ? { ...item, title: tooltip(item.tip) } : item)));
}

const tooltip = ([heading, ...lines]) =>
  element("div", {}, element("b", {}, heading), lines.map((line) => element("div", {}, line)));
