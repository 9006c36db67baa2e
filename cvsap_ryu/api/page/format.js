// Figures and requests in words.

const FIGURE = new Intl.NumberFormat("en", {
  maximumFractionDigits: 2,
  maximumSignificantDigits: 3,
  roundingPriority: "morePrecision",
});

export const figure = (value) => (Number.isFinite(value) ? FIGURE.format(value) : "–");

export const count = (number, one, many = `${one}s`) =>
  `${figure(number)} ${number === 1 ? one : many}`;

/** A share that is not zero never reads as zero. */
export function percent(share) {
  if (!Number.isFinite(share)) return "–";
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${figure(Number((100 * share).toFixed(share < 0.1 ? 1 : 0)))}%`;
}

export const streamName = (request) =>
  request.mode === "multicast" ? request.group : `${request.function} :${request.port}`;

export const requestName = (request) => request.name ?? streamName(request);

export const requestTitle = (request) => request.name ?? streamTitle(request);

export const streamTitle = (request) =>
  request.mode === "multicast"
    ? `Multicast to ${request.group}`
    : `Aggregation: ${request.function}, port ${request.port}`;

/** The time of day, with the date unless it is today's. */
export function moment(text) {
  const time = new Date(text);
  const isToday = time.toDateString() === new Date().toDateString();
  return isToday ? time.toLocaleTimeString("en-GB") : time.toLocaleString("en-GB");
}

/** Text as it is compared: without letter case, accents or outer space. */
export const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
