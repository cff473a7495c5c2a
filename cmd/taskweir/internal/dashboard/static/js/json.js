// Users' values stay JSON text from the wire to the screen, as JSON.parse would
// round 9007199254740993.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s{}[\],:"]+/g;
const USERS_FIELDS = new Set(['"args"', '"result"', '"progress"', '"details"', '"vars"']);
const MAX_INDENT = 24;

const opens = (token) => token === "{" || token === "[";
const closes = (token) => token === "}" || token === "]";

// parseKeepingValues is JSON.parse, but the fields that hold users' values become their text.
export function parseKeepingValues(text) {
  const tokens = text.match(TOKEN) ?? [];
  const kept = [];
  for (let i = 0; i < tokens.length; i++) {
    const start = i;
    if (tokens[i - 1] !== ":" || !USERS_FIELDS.has(tokens[i - 2])) {
      kept.push(tokens[i]);
      continue;
    }
    for (let depth = Number(opens(tokens[i])); depth > 0 && i < tokens.length; ) {
      i++;
      depth += opens(tokens[i]) - closes(tokens[i]);
    }
    kept.push(JSON.stringify(tokens.slice(start, i + 1).join("")));
  }
  return JSON.parse(kept.join(""));
}

// withValue encodes an object, with one more field that is JSON text already.
export function withValue(object, field, text) {
  JSON.parse(text); // throws unless it is one value
  return `${JSON.stringify(object).slice(0, -1)},"${field}":${text}}`;
}

export function indent(text) {
  const tokens = text.match(TOKEN) ?? [];
  let depth = 0;
  const newLine = () => "\n" + "  ".repeat(Math.min(depth, MAX_INDENT));
  return tokens
    .map((token, i) => {
      depth += opens(token) - closes(token);
      if (opens(token)) return closes(tokens[i + 1]) ? token : token + newLine();
      if (closes(token)) return opens(tokens[i - 1]) ? token : newLine() + token;
      return token === "," ? token + newLine() : token === ":" ? ": " : token;
    })
    .join("");
}
