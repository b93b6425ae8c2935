// Numbers, directions and beams in words.

const SYMBOLS = { az_deg: "az", el_deg: "el", theta_deg: "θ", phi_deg: "φ", u: "u", v: "v" };

export function nameDirection(direction) {
  const name = ([key, value]) =>
    key.endsWith("_deg") ? `${SYMBOLS[key]} ${+value.toFixed(2)}°` : `${key} ${+value.toFixed(3)}`;
  return Object.entries(direction).map(name).join(", ");
}

export function nameFrequency(hz) {
  return hz >= 1e9 ? `${+(hz / 1e9).toPrecision(9)} GHz` : `${+(hz / 1e6).toPrecision(9)} MHz`;
}

export function nameBeam(beam) {
  const count = (items, noun) => items?.length && `${items.length} ${noun}${items.length > 1 ? "s" : ""}`;
  return [
    nameDirection(beam.direction),
    beam.polarisation,
    beam.difference && "difference",
    beam.flat_top && "flat top",
    beam.sidelobes && "sidelobe limit",
    count(beam.nulls, "null"),
    count(beam.regions, "region"),
    count(beam.beams, "further beam"),
  ].filter(Boolean).join(", ");
}

// An axis's number, with a true minus sign.
export function tick(value) {
  return value < 0 ? `−${-value}` : `${value + 0}`;
}

// The daemon's lines start in lower case and have no full stop. One may start with a key's name.
export function sentence(text) {
  const startsWithKey = /^[a-z]*[_.[]/.test(text);
  const capitalised = startsWithKey ? text : text.charAt(0).toUpperCase() + text.slice(1);
  return capitalised.endsWith(".") ? capitalised : `${capitalised}.`;
}
