// The style sheet's colours and font, for the canvas.

const style = getComputedStyle(document.documentElement);
const NAMES =
  "ink muted wire paper ground accent terminal site agent warning fault unprotected former font";

export const theme = Object.fromEntries(
  NAMES.split(" ").map((name) => [name, style.getPropertyValue(`--${name}`).trim()]),
);

/** No red, which is for faults. */
export const PATH_COLOURS = [
  "#2563eb", "#ea7a0c", "#16a34a", "#9333ea", "#0aa5c8",
  "#e0489f", "#8a5a2b", "#84a80b", "#3b3f9e", "#c9a400",
];
