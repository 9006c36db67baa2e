// What the switches have counted for the chosen request, with a plot of the last minutes.

import { api } from "./api.js";
import { byId, element, fill, note } from "./dom.js";
import { figure, percent } from "./format.js";
import { figures } from "./tree-panel.js";

const RELOAD_MILLISECONDS = 5000;
const [SECONDS, HEIGHT] = [300, 48];

export class MeasuredPanel {
  #request = null;
  #points = [];

  constructor() {
    setInterval(() => this.#reload(), RELOAD_MILLISECONDS);
  }

  show(request) {
    const isAnother = request?.id !== this.#request?.id;
    this.#request = request;
    if (isAnother) {
      this.#points = [];
      this.#reload();
    }
    this.#render();
  }

  async #reload() {
    const id = this.#request?.id;
    if (!id || document.hidden) return;
    // The connection tells of a controller that is away, and of a request that is gone.
    const history = await api.history(id).catch(() => null);
    if (!history || id !== this.#request?.id) return;
    this.#points = history.points;
    this.#render();
  }

  #render() {
    const { rate_mbps: mbps, loss = {} } = this.#request?.measured ?? {};
    if (!mbps && !this.#points.length) return fill(byId("measured"));
    const worst = Math.max(...Object.values(loss));
    const now = { seconds_ago: 0, rate_mbps: mbps, worst_loss: worst };
    fill(
      byId("measured"),
      figures({ "Measured rate": `${figure(mbps)} Mbit/s`, "Worst loss": percent(worst) }),
      plot([...this.#points, now], this.#request.rate_mbps),
    );
  }
}

function plot(points, reserved) {
  const most = (field, least) => Math.max(least, ...points.map((point) => point[field] ?? 0));
  const [top, worst] = [most("rate_mbps", reserved), most("worst_loss", 0)];
  const y = (share) => (HEIGHT - 2 - share * (HEIGHT - 4)).toFixed(1);
  // A figure that is not known leaves a gap.
  const line = (field, scale) =>
    points
      .map((point, n) => {
        if (!Number.isFinite(point[field])) return "";
        const verb = Number.isFinite(points[n - 1]?.[field]) ? "L" : "M";
        return `${verb}${SECONDS - point.seconds_ago} ${y(point[field] / scale)}`;
      })
      .join("");
  const frame = { viewBox: `0 0 ${SECONDS} ${HEIGHT}`, preserveAspectRatio: "none" };
  return [
    shape(
      "svg",
      { ...frame, role: "img", "aria-label": "Rate and loss over the last five minutes" },
      shape("path", { class: "reserved", d: `M0 ${y(reserved / top)}H${SECONDS}` }),
      shape("path", { class: "rate", d: line("rate_mbps", top) }),
      ...(worst ? [shape("path", { class: "loss", d: line("worst_loss", worst) })] : []),
    ),
    element(
      "p",
      { class: "hint" },
      `Last 5 minutes: up to ${figure(most("rate_mbps", 0))} Mbit/s, dashed as reserved`,
      worst > 0 && [" · ", note("fault", `loss up to ${percent(worst)}`)],
    ),
  ];
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
