// Numbers and names as the page writes them.

export const ROUTINGS = { sp: "Single-path", ecmp: "ECMP", theory: "All shortest paths" };

const LONGEST_NAME = 22;

export const whole = (value) => Math.round(value).toLocaleString("en-US");

export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Three significant digits, or two decimals for what is below 1. */
export function figure(value) {
  if (value == null) return "–";
  return Math.abs(value) >= 100 ? whole(value) : value.toFixed(Math.abs(value) >= 10 ? 1 : 2);
}

export const megabytes = (bytes) => figure(bytes / 1e6);

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${(share * 100).toFixed(share > 0 && share < 0.0095 ? 1 : 0)}%`;
}

export function clock(seconds) {
  const all = Math.floor(seconds);
  return `${Math.floor(all / 60)}:${String(all % 60).padStart(2, "0")}`;
}

/** A label on one line, of bounded length, that cannot reverse the text around it. */
export function shorten(label, longest = LONGEST_NAME) {
  const letters = [...label.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, " ").trim()];
  return letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : letters.join("");
}
