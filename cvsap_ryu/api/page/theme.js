// The style sheet's colours and font, for the canvas. They follow the system's light or dark.

const NAMES =
  "ink muted wire paper ground accent terminal site agent warning fault unprotected former " +
  "load full drained font paths";
const darkness = matchMedia("(prefers-color-scheme: dark)");

/** Read it when painting, as it changes. `paths` is a list of colours. */
export const theme = {};

function read() {
  const style = getComputedStyle(document.documentElement);
  for (const name of NAMES.split(" ")) theme[name] = style.getPropertyValue(`--${name}`).trim();
  theme.paths = theme.paths.split(/\s+/);
}

read();
darkness.addEventListener("change", read);

export const onThemeChange = (action) => darkness.addEventListener("change", action);
